//! The kernel's console and QEMU's stderr. Neither is shown unless something goes wrong.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};

const KEPT_LINES: usize = 60;
const LONGEST_LINE: u64 = 1024;
/// How the kernel's warnings and its checkers' reports begin.
const KERNEL_REPORTS: [&str; 8] = [
    "invoked oom-killer",
    "WARNING:",
    "BUG:",
    "Call Trace:",
    "INFO: trying to register",
    "rust_kernel: panicked",
    "suspected memory leak",
    "INFO: rcu",
];

/// Reads to the end, copies to `copy`, shows `watch` each line, and returns the last lines.
pub fn collect(source: impl Read, mut copy: Option<File>, mut watch: impl FnMut(&str)) -> String {
    let (mut source, mut tail, mut bytes) = (BufReader::new(source), VecDeque::new(), Vec::new());
    while source
        .by_ref()
        .take(LONGEST_LINE)
        .read_until(b'\n', &mut bytes)
        .is_ok_and(|length| length > 0)
    {
        bytes.retain(|&byte| byte != b'\r');
        // A full disk costs the copy, not the run.
        copy.take_if(|file| file.write_all(&bytes).is_err());
        let line: String =
            String::from_utf8_lossy(&bytes).chars().filter(|c| !c.is_control()).collect();
        watch(&line);
        if tail.len() == KEPT_LINES {
            tail.pop_front();
        }
        tail.push_back(format!("  {line}"));
        bytes.clear();
    }
    tail.make_contiguous().join("\n")
}

pub fn is_report(line: &str) -> bool {
    KERNEL_REPORTS.iter().any(|report| line.contains(report))
}

pub fn is_panic(line: &str) -> bool {
    line.contains("Kernel panic - not syncing")
}

pub fn is_about_memory(line: &str) -> bool {
    line.contains(" memory") || line.contains("Initramfs")
}
