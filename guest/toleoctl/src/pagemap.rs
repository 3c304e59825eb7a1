//! The frames behind a process's pages. Frame numbers need `CAP_SYS_ADMIN`.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use toleo_abi::{PAGE_SIZE, Pfn};

const PRESENT: u64 = 1 << 63;
const FRAME: u64 = (1 << 55) - 1;
const PAGES_PER_READ: usize = 1 << 16;

/// The frame of each page in a range of addresses, or `None` where the page is not in memory.
pub fn frames(pid: u32, addresses: Range<usize>) -> io::Result<Vec<Option<Pfn>>> {
    let mut bytes = vec![0; addresses.len() / PAGE_SIZE * 8];
    File::open(format!("/proc/{pid}/pagemap"))?
        .read_exact_at(&mut bytes, (addresses.start / PAGE_SIZE * 8) as u64)?;
    let entries =
        bytes.chunks_exact(8).map(|entry| u64::from_le_bytes(std::array::from_fn(|i| entry[i])));
    Ok(entries.map(|entry| (entry & PRESENT != 0).then_some(Pfn(entry & FRAME))).collect())
}

/// The frame of every page that a process has in memory.
pub fn resident_frames(pid: u32) -> io::Result<Vec<Pfn>> {
    let mut resident = Vec::new();
    let maps = fs::read(format!("/proc/{pid}/maps"))?;
    for range in String::from_utf8_lossy(&maps).lines().filter_map(accessible_range) {
        for start in range.clone().step_by(PAGES_PER_READ * PAGE_SIZE) {
            let end = range.end.min(start + PAGES_PER_READ * PAGE_SIZE);
            resident.extend(frames(pid, start..end)?.into_iter().flatten());
        }
    }
    Ok(resident)
}

/// Leaves out mere reservations, which can span terabytes, and the kernel's vsyscall page.
fn accessible_range(line: &str) -> Option<Range<usize>> {
    let (range, rest) = line.split_once(' ')?;
    let (start, end) = range.split_once('-')?;
    let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
    (!rest.starts_with("---") && range.start >> 63 == 0).then_some(range)
}
