//! The system calls that place and move pages.

use std::io;
use std::ops::Range;

use libc::{c_int, c_long, c_ulong, syscall};
use toleo_abi::PAGE_SIZE;

pub const LOCAL: usize = 0;
pub const POOL: usize = 1;

pub const WEIGHTED_INTERLEAVE: c_int = 6;
const MOVE: c_int = 2;
const MASK_BITS: c_ulong = 64;

fn mask(nodes: &[usize]) -> c_ulong {
    nodes.iter().map(|node| 1 << node).sum()
}

#[track_caller]
fn check(result: c_long) {
    assert_eq!(result, 0, "{}", io::Error::last_os_error());
}

/// `set_mempolicy`, for this thread and those that it starts.
pub fn set_policy(mode: c_int, nodes: &[usize]) {
    // SAFETY: The mask has the bits that are claimed for it.
    check(unsafe { syscall(libc::SYS_set_mempolicy, mode, &mask(nodes), MASK_BITS) });
}

/// `mbind`, which also moves the pages that are there.
#[track_caller]
pub fn bind(addresses: Range<usize>, mode: c_int, nodes: &[usize]) {
    let (start, length) = (addresses.start, addresses.len());
    // SAFETY: The mask has the bits that are claimed for it, and no content changes.
    check(unsafe { syscall(libc::SYS_mbind, start, length, mode, &mask(nodes), MASK_BITS, MOVE) });
}

/// `migrate_pages`, on all of this process. The kernel may leave pages that others share.
pub fn migrate(from: usize, to: usize) {
    // SAFETY: The masks have the bits that are claimed for them, and no content changes.
    let left =
        unsafe { syscall(libc::SYS_migrate_pages, 0, MASK_BITS, &mask(&[from]), &mask(&[to])) };
    assert!(left >= 0, "{}", io::Error::last_os_error());
}

/// `move_pages`. Returns what the kernel says of each page: with no node to move to, its node.
#[track_caller]
pub fn move_pages(addresses: Range<usize>, to: Option<usize>) -> Vec<c_int> {
    let pages = Vec::from_iter(addresses.step_by(PAGE_SIZE));
    let (nodes, mut status) = (to.map(|it| vec![it as c_int; pages.len()]), vec![0; pages.len()]);
    let nodes = nodes.as_ref().map_or(std::ptr::null(), Vec::as_ptr);
    // SAFETY: Each array has an element for each page, and no content changes.
    check(unsafe {
        syscall(
            libc::SYS_move_pages,
            0,
            pages.len(),
            pages.as_ptr(),
            nodes,
            status.as_mut_ptr(),
            MOVE,
        )
    });
    status
}
