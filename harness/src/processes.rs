//! The processes that a `toleo run` starts.

use std::fs;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// The two chief children of a running `toleo`.
#[derive(Clone, Copy)]
pub struct Children {
    /// The embedded device.
    pub device: u32,
    /// QEMU.
    pub qemu: u32,
}

impl Children {
    /// Finds them, once the guest has booted.
    pub fn of(toleo: u32) -> Self {
        let first = |word| children_with(toleo, word)[0];
        Self { device: first("--embedded"), qemu: first("-nodefaults") }
    }

    /// Checks that both end.
    pub fn expect_gone(self) {
        wait_until("the children to end", || is_gone(self.device) && is_gone(self.qemu));
    }
}

/// A process's children.
pub fn children(parent: u32) -> Vec<u32> {
    let is_child = |pid: &u32| status(*pid, "PPid:") == Some(parent.to_string());
    let pids = fs::read_dir("/proc").expect("/proc is mounted").flatten();
    pids.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_child).collect()
}

/// Those of them that have this word on their command line.
pub fn children_with(parent: u32, word: &str) -> Vec<u32> {
    let has_word = |pid: &u32| {
        let words = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        words.split(|&byte| byte == 0).any(|it| it == word.as_bytes())
    };
    children(parent).into_iter().filter(has_word).collect()
}

/// Whether a process has ended.
pub fn is_gone(pid: u32) -> bool {
    status(pid, "State:").is_none_or(|state| state.starts_with('Z'))
}

fn status(pid: u32, field: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    Some(status.lines().find_map(|line| line.strip_prefix(field))?.trim().to_owned())
}

/// Signals a process that the test started.
pub fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).expect("a process has an id"), signal)
        .expect("the process is ours");
}

/// Polls for something that must happen, and fails if it has not within a minute.
#[track_caller]
pub fn wait_until(what: &str, mut happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !happened() {
        assert!(start.elapsed() < Duration::from_secs(60), "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// KiB of a process's own memory. QEMU's translated code, a cache of fixed size, is left out.
pub fn private_kib(pid: u32) -> u64 {
    let smaps = fs::read_to_string(format!("/proc/{pid}/smaps")).expect("the process is running");
    let (mut is_code, mut total) = (false, 0);
    for line in smaps.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["Anonymous:", kib, _] if !is_code => total += kib.parse::<u64>().expect("a size"),
            [range, permissions, ..] if range.contains('-') => {
                is_code = permissions.starts_with("rwx")
            }
            _ => {}
        }
    }
    total
}

/// How many descriptors a process has open.
pub fn open_descriptors(pid: u32) -> usize {
    fs::read_dir(format!("/proc/{pid}/fd")).expect("the process is running").count()
}
