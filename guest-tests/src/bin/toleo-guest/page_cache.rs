//! Makes `--verify` exact.
//!
//! The host's files come in by DMA, which the engine does not see. A line that the kernel has read
//! ahead, and that no CPU has loaded since, therefore differs from its DRAM image. How many there
//! are depends on the host's programs and its speed, so a test drops them all before it counts.

use std::fs;

use crate::host::set;
use crate::scenario::Scenario;
use crate::sys;

pub const SCENARIOS: &[Scenario] = &[("forget_files", forget_files)];

/// This program's own code goes too. What it needs for its exit comes back page by page.
fn forget_files(_: &[usize]) {
    // The first pass maps pages that were read ahead, as it runs code for the first time. A page
    // that is mapped cannot be dropped.
    for _ in 0..2 {
        let maps = fs::read_to_string("/proc/self/maps").unwrap();
        for line in maps.lines().filter(|it| it.contains('/')) {
            let (start, rest) = line.split_once('-').unwrap();
            let end = rest.split(' ').next().unwrap();
            let [start, end] = [start, end].map(|it| usize::from_str_radix(it, 16).unwrap());
            sys::page_out(start..end);
        }
        set("/proc/sys/vm/drop_caches", "1");
    }
}
