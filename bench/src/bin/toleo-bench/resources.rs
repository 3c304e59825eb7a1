//! The host's memory and CPU time, over `toleo`, its device and QEMU.

use std::fs;
use std::io::{BufRead, BufReader};
use std::time::Duration;

use serde_json::{Value, json};
use toleo_harness::processes::{Children, children, children_with};
use toleo_harness::{Guest, Run, scenario_program};

use crate::guests::seconds;
use crate::rounds::ratio;

/// Runs a script, and then calls `look` with the id of `toleo` while the guest waits.
pub fn after<T>(options: &str, script: &str, look: impl FnOnce(u32) -> T) -> (T, Run) {
    let (mut guest, script) = (Guest::new(options), format!("{script} >&2 && echo && cat"));
    let mut child = guest.spawn(["sh".into(), "-c".into(), script.into(), scenario_program()]);
    BufReader::new(child.stdout.as_mut().expect("piped"))
        .read_line(&mut String::new())
        .expect("a line");
    (look(child.id()), guest.wait(child))
}

/// MiB of guest RAM that the host backs, and of all memory. Guest RAM is mapped more than once, so
/// its file is asked.
pub fn memory(toleo: u32) -> [f64; 2] {
    use std::os::unix::fs::MetadataExt;
    let pids = || children(toleo).into_iter().chain([toleo]);
    let files =
        pids().flat_map(|pid| fs::read_dir(format!("/proc/{pid}/fd")).expect("it runs").flatten());
    let is_ram = |file: &fs::DirEntry| {
        fs::read_link(file.path()).is_ok_and(|to| to.to_string_lossy().contains("toleo-ram"))
    };
    let ram = files
        .filter(is_ram)
        .find_map(|file| fs::metadata(file.path()).ok())
        .expect("a guest has RAM");
    let own = pids().map(|pid| {
        let text = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).expect("it runs");
        let is_own = |line: &&str| line.starts_with("Pss_Anon:") || line.starts_with("Pss_File:");
        text.lines()
            .filter(is_own)
            .filter_map(|line| line.split_whitespace().nth(1)?.parse::<f64>().ok())
            .sum::<f64>()
    });
    let ram = ram.blocks() as f64 / 2048.0;
    [ram, ram + own.sum::<f64>() / 1024.0]
}

/// A guest ten times as large, which touches three quarters of its RAM.
pub fn size() -> Value {
    println!(
        "{:<8}{:>14}{:>12}{:>12}{:>10}{:>10}",
        "guest", "touched, MiB", "off, MiB", "toleo, MiB", "off, s", "toleo, s"
    );
    let row = |mib: u64| {
        let [(off, off_run), (toleo, toleo_run)] = ["off", "toleo"].map(|mode| {
            after(
                &format!("--mode {mode} --memory {mib}M"),
                &format!(r#""$0" fault:{}"#, mib * 3 / 4),
                memory,
            )
        });
        let [off_time, time] = [off_run, toleo_run].map(|run| seconds(&run, "/seconds/total"));
        println!(
            "{mib:<8}{:>14.0}{:>12.0}{:>12.0}{off_time:>10.1}{time:>10.1}",
            toleo[0], off[1], toleo[1]
        );
        let figures = json!({"touched_mib": toleo[0], "off_mib": off[1], "toleo_mib": toleo[1], "off_seconds": off_time, "toleo_seconds": time});
        (mib.to_string(), figures)
    };
    Value::from_iter([512, 5120].map(row))
}

/// Nanoseconds that a process's threads have run.
fn cpu_time(pid: u32) -> f64 {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).expect("it runs").flatten();
    let ran = |thread: fs::DirEntry| {
        fs::read_to_string(thread.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<f64>()
            .ok()
    };
    threads.filter_map(ran).sum()
}

/// Percent of one core, while the guest waits for input.
pub fn idle() -> Value {
    const WAIT: Duration = Duration::from_secs(5);
    let percent = |pids: &[u32]| {
        std::thread::sleep(Duration::from_secs(1));
        let before: Vec<_> = pids.iter().copied().map(cpu_time).collect();
        std::thread::sleep(WAIT);
        let used = pids.iter().zip(before).map(|(&pid, before)| cpu_time(pid) - before);
        used.map(|nanoseconds| nanoseconds / WAIT.as_nanos() as f64 * 100.0).collect::<Vec<_>>()
    };
    let (plain, _) =
        after("--mode off", "true", |toleo| percent(&children_with(toleo, "-nodefaults")));
    let (ours, _) = after("", "true", |toleo| {
        let Children { device, qemu } = Children::of(toleo);
        percent(&[qemu, device])
    });
    let both = [("QEMU", ours[0]), ("device", ours[1])];
    Value::from_iter(both.map(|(name, used)| {
        ratio(&format!("{name} / plain QEMU, % of a core"), 1, || [used, plain[0]])
    }))
}
