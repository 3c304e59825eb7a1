//! Makes `--verify` exact.
//!
//! The host's files come in by DMA, which the engine does not see. A line that the kernel has read
//! ahead, and that no CPU has loaded since, therefore differs from its DRAM image. How many there
//! are depends on the host's programs and its speed, so a test drops them all before it counts.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{env, fs};

use crate::host::set;
use crate::scenario::Scenario;
use crate::sys;

pub const SCENARIOS: &[Scenario] = &[("forget_files", forget_files)];

/// Starts this program again with read-ahead off, unless it is. The kernel reads ahead of a
/// program's code whatever the program advises, by the size that held when the file was opened.
pub fn stop_reading_ahead() {
    let devices = fs::read_dir("/sys/class/bdi").unwrap();
    let mut sizes = Vec::from_iter(devices.map(|it| it.unwrap().path().join("read_ahead_kb")));
    sizes.retain(|size| fs::read_to_string(size).unwrap().trim() != "0");
    if !sizes.is_empty() {
        sizes.iter().for_each(|size| fs::write(size, "0").unwrap());
        panic!("{}", Command::new(env::current_exe().unwrap()).args(env::args().skip(1)).exec());
    }
}

/// This program's own code goes too. What it needs for its exit comes back page by page.
fn forget_files(_: &[usize]) {
    for line in fs::read_to_string("/proc/self/maps").unwrap().lines().filter(|it| it.contains('/'))
    {
        let (start, rest) = line.split_once('-').unwrap();
        let end = rest.split(' ').next().unwrap();
        let [start, end] = [start, end].map(|it| usize::from_str_radix(it, 16).unwrap());
        sys::page_out(start..end);
    }
    set("/proc/sys/vm/drop_caches", "1");
}
