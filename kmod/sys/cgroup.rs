// SPDX-License-Identifier: GPL-2.0

//! Whose a frame is, and how cgroups nest. A cgroup's id is its directory's inode number.

use kernel::{error::to_result, prelude::*};

use crate::abi::Pfn;

extern "C" {
    fn toleo_owner_of_frame(pfn: u64) -> u64;
    fn toleo_parent_of_cgroup(id: u64, parent: &mut u64) -> c_int;
}

/// The memory cgroup that a frame is charged to now, or else 0. A cgroup that has been removed
/// leaves its frames to its nearest living ancestor.
pub(crate) fn owner(pfn: Pfn) -> u64 {
    // SAFETY: It takes any number, and looks only at memory that is online.
    unsafe { toleo_owner_of_frame(pfn.0) }
}

/// The root's parent is 0.
///
/// # Errors
///
/// `ENOENT` if the caller's cgroup namespace has no such cgroup.
pub(crate) fn parent(id: u64) -> Result<u64> {
    let mut parent = 0;
    // SAFETY: It takes any id, and writes only through the reference.
    to_result(unsafe { toleo_parent_of_cgroup(id, &mut parent) })?;
    Ok(parent)
}
