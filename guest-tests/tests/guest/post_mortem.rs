//! When the kill switch trips it says who, and `--dump` leaves a core that drgn opens.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use toleo_guest_tests::{Guest, Home, Run, checkout};
use toleo_stats::Violation;

use crate::images::build;

/// The example, built on the host as the manual does it in a guest.
fn buggy_module(home: &Home, images: &Path) -> PathBuf {
    // Kbuild takes no space in a path, and the home has one.
    let (example, place) =
        (checkout().join("kmod/examples/use_after_free"), tempfile::tempdir().unwrap());
    let mut make = Command::new("make");
    make.env_remove("MAKEFLAGS").arg("-C").arg(images.join("modules/build"));
    let made = make
        .arg(format!("M={}", example.display()))
        .arg(format!("MO={}", place.path().display()))
        .output()
        .unwrap();
    assert!(made.status.success(), "{made:?}");
    fs::copy(place.path().join("use_after_free.ko"), home.path().join("bug.ko")).unwrap();
    home.path().join("bug.ko")
}

#[track_caller]
fn assert_names_the_bug(violation: &Violation) {
    let has = |callers: &[String], name: &str| {
        callers.iter().any(|it| it.trim_start_matches("? ").starts_with(name))
    };
    let (symbol, freer) = (
        violation.symbol.clone().unwrap_or_default(),
        violation.freed_by.clone().unwrap_or_default(),
    );
    assert!(
        symbol.starts_with("sum_record+0x") && symbol.ends_with(" [use_after_free]"),
        "{violation:#?}"
    );
    assert!(
        has(&violation.callers, "do_one_initcall+") && has(&freer.callers, "drop_record"),
        "{violation:#?}"
    );
    assert_eq!(
        (&*violation.cause, violation.address.map(|it| it % 8), violation.cpu),
        ("freed", Some(0), Some(1))
    );
    assert_eq!(freer.cpu, 1);
}

/// Runs the line that the run has printed, with Debian's drgn and this Python.
fn drgn(run: &Run, more: &[&Path], python: &str) -> String {
    let dump = run.figures().dump.clone().unwrap_or_else(|| panic!("no core:\n{}", run.stderr));
    assert!(
        run.stderr.lines().any(|line| line == dump.command) && dump.lacks.is_none(),
        "{}",
        run.stderr
    );
    let words = shlex::split(&dump.command).unwrap();
    let script = tempfile::NamedTempFile::new().unwrap();
    fs::write(&script, format!("from drgn.helpers.linux import *\n{python}\n")).unwrap();
    let mut command = Command::new("bwrap");
    command
        .args(["--dev-bind", "/", "/", "--ro-bind"])
        .arg(build("observers").join("usr"))
        .arg("/usr");
    command.env_clear().env("PATH", "/usr/bin").args(words);
    more.iter().for_each(|file| _ = command.arg("-s").arg(file));
    let output = command.arg(script.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_modules_use_after_free_is_named_and_drgn_opens_the_core() {
    let home = Home::create();
    let (module, core) = (buggy_module(&home, &build("boot")), home.path().join("core"));
    fs::write(&core, "an earlier one, which anybody could read").unwrap();
    let script = r#"exec taskset 2 insmod "$0""#;
    let run = Guest::new("--cpus 2 --pool 256M").option("--dump", &core).run([
        "sh".as_ref(),
        "-c".as_ref(),
        script.as_ref(),
        module.as_os_str(),
    ]);
    let violation = run.expect("violation", 120).figures().violation.clone().unwrap();
    assert_names_the_bug(&violation);
    assert!(violation.callers.iter().all(|it| !it.starts_with('?')), "{violation:#?}");
    for part in ["CPU 1 asked", "sum_record+", "had freed", "drop_record", "--freed report"] {
        assert!(run.stderr.contains(part), "{}", run.stderr);
    }

    // It has the guest's memory and a page of headers, which leaves no room for a key or a version.
    let file = core.metadata().unwrap();
    assert_eq!(file.permissions().mode() & 0o777, 0o600);
    assert!(
        ((768 << 20)..=(768 << 20) + 8192).contains(&file.len()) && file.blocks() * 512 < 400 << 20
    );
    let python = "task = cpu_curr(prog, 1); frame = prog.stack_trace(task)[0]
print(task.comm.string_().decode(), hex(frame.pc))
print([it.name for it in prog.stack_trace(task)])
print(prog.module('toleo').debug_file_path)";
    let said = drgn(&run, &[&module], python);
    assert!(said.contains(&format!(" {:#x}\n", violation.instruction.unwrap())), "{said}");
    assert!(
        ["'sum_record'", "'do_one_initcall'", "toleo.ko"].iter().all(|it| said.contains(it)),
        "{said}"
    );
}

/// Two processes run one page of code at different addresses, and QEMU translates it once.
#[test]
fn a_programs_instruction_is_named_by_its_own_address() {
    let home = Home::create();
    home.write(
        "read.c",
        r#"#include <stdio.h>
        #include <string.h>
        extern char load[];
        static char line[64] __attribute__((aligned(64)));
        static volatile char others[1 << 20];
        int main(int count, char **words) {
            printf("%p\n", load), fflush(stdout), usleep(300000);
            for (char *to = line, *from = words[1]; *from;) *to++ = *from++ - 1;
            for (int i = 0; i < sizeof others; i += 64) others[i]++;
            asm volatile("nop; load: movb (%0), %%al" : : "r"(line) : "rax", "memory");
        }"#,
    );
    assert_eq!(home.shell("cc -w -include unistd.h -pie -fPIE read.c -o read").0, 0);
    for clock in ["host", "model"] {
        let guest =
            Guest::new(&format!("--llc 256K --inject data --inject-at HAL-9000 --clock {clock}"));
        let program = home.path().join("read");
        let run = guest.run([
            "sh".as_ref(),
            "-c".as_ref(),
            r#""$0" other; "$0" IBM.:111"#.as_ref(),
            program.as_os_str(),
        ]);
        let violation = run.expect("violation", 120).figures().violation.clone().unwrap();
        let (text, named) = (run.text(), format!("{:#x}", violation.instruction.unwrap()));
        assert!(
            text.ends_with(&format!("\n{named}\n")) && !text.starts_with(&named),
            "{text}{named}"
        );
        assert_eq!((&*violation.cause, violation.cpu, violation.symbol), ("mac", Some(0), None));
    }
}

#[test]
fn a_panic_and_a_timeout_leave_a_core_and_other_endings_none() {
    let home = Home::create();
    let core = home.path().join("core");
    let guest = |options: &str| Guest::new(options).option("--dump", &core);
    guest("").shell("exit 3").expect("exited", 3);
    guest("--mode off --reboots 1").shell("echo b >/proc/sysrq-trigger").expect("failure", 125);
    assert_eq!(fs::read_dir(home.path()).unwrap().count(), 0);

    let run = guest("--mode off").shell("echo c >/proc/sysrq-trigger");
    let said = drgn(run.expect("panic", 121), &[], "print(prog.stack_trace(cpu_curr(prog, 0)))");
    assert!(said.contains("sysrq_handle_crash"), "{said}");

    let run = guest("--timeout 20").shell("exec sleep 1000");
    let said = drgn(
        run.expect("timeout", 124),
        &[],
        "print([it.comm.string_() for it in for_each_task(prog)])",
    );
    assert!(said.contains("b'kthreadd'"), "{said}");

    for (words, why) in [
        ("--dump no/such/core", "cannot be written"),
        ("--dump .", "no regular file"),
        ("--dump core --stats core", "names --dump itself"),
        ("--mode off --freed report", "only the mode toleo"),
    ] {
        let (code, said) = home.toleo(&format!("run {words} -- true"));
        assert!(code == 2 && said.contains(why), "{said}");
    }
}

/// `make test-long` runs these.
mod long {
    use super::*;

    /// Debian's kernel has no frame pointers and no `vmlinux`, and lies at a random address.
    #[test]
    fn a_module_builds_in_the_guest_and_its_load_is_only_reported_on_debians_kernel() {
        let script = r#"cp -r "$0" /tmp/bug && make -s -C /lib/modules/$(uname -r)/build M=/tmp/bug &&
        toleoctl mark begin && taskset 2 insmod /tmp/bug/use_after_free.ko && dmesg | grep -o 'the sum is .*'"#;
        let example = checkout().join("kmod/examples/use_after_free");
        let mut guest = Guest::new("--kernel debian --cpus 2 --start mark --freed report");
        guest.command.env_remove("MAKEFLAGS");
        let run = guest.run(["sh".as_ref(), "-c".as_ref(), script.as_ref(), example.as_os_str()]);
        assert_eq!(run.expect("exited", 0).text(), "the sum is 0\n");
        let stats = run.figures();
        assert!(run.stderr.contains("was relaxed") && stats.violation.is_none(), "{}", run.stderr);
        assert_eq!((stats.freed_loads.len(), stats.engine.freed_loads), (1, 1));
        assert_names_the_bug(&stats.freed_loads[0]);
    }

    #[test]
    fn drgn_reads_all_of_kcore_only_if_the_rule_is_relaxed() {
        let python = "import drgn, os, struct
core = os.open('/proc/kcore', os.O_RDONLY)
prog, total = drgn.program_from_core_dump('/proc/kcore'), 0
for index in range(struct.unpack('H', os.pread(core, 2, 56))[0]):
    kind, _, _, start, physical, size = struct.unpack('IIQQQQ', os.pread(core, 40, 64 + 56 * index))
    if kind == 1 and physical != 2 ** 64 - 1:
        total += sum(len(prog.read(at, min(1 << 20, start + size - at))) for at in range(start, start + size, 1 << 20))
print(total >> 20)";
        let run = |options: &str| {
            let guest = Guest::new(&format!("--memory 160M {options}"))
                .option("--root", build("observers"));
            guest.run(["python3", "-c", python])
        };
        let relaxed = run("--freed report");
        assert!(relaxed.expect("exited", 0).text().trim().parse::<u64>().unwrap() >= 158);
        let loads = relaxed.figures().freed_loads.clone();
        assert!(relaxed.count("engine.freed_loads") > 1000 && loads.len() < 20, "{loads:#?}");
        assert!(loads[0].callers.iter().any(|it| it.starts_with("read_kcore_iter+")), "{loads:#?}");
        assert!(
            run("")
                .expect("violation", 120)
                .stderr
                .contains("/proc/kcore must, give '--freed report'")
        );
    }
}
