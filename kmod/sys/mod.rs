// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers for what the `kernel` crate does not abstract yet. All `unsafe` is in here.

pub(crate) mod attribute;
pub(crate) mod cgroup;
pub(crate) mod compat;
#[cfg(CONFIG_MEMORY_HOTPLUG)]
pub(crate) mod hotplug;
pub(crate) mod kprobe;
pub(crate) mod misc;
pub(crate) mod mm;
pub(crate) mod pci;
pub(crate) mod ticker;
pub(crate) mod trace;
pub(crate) mod tracepoint;
