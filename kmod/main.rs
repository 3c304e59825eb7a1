// SPDX-License-Identifier: GPL-2.0

//! Driver for Toleo, a trusted CXL memory that stores a version for every cache line.
//!
//! The processor sends READ and UPDATE by itself. The operating system's part is to downgrade
//! pages to the flat format: by RESET when they are freed ([`free_hook`]), and by REKEY when the
//! device runs short of space ([`reclaim`], [`policy`], [`tenants`]).
//!
//! When the device fails, is reset or sleeps, [`recovery`] makes up for what it missed, and
//! [`watchdog`] looks for what no interrupt told.

#![crate_name = "toleo"]
#![deny(unsafe_code)]

#[rustfmt::skip]
#[allow(dead_code, unused_imports, unreachable_pub, clippy::cast_lossless)]
#[path = "../common/abi/src/lib.rs"]
mod abi;

mod chardev;
mod control;
mod debugfs;
mod device;
mod driver;
mod events;
mod free_hook;
mod histogram;
mod locate;
mod mailbox;
mod node;
#[cfg(CONFIG_MEMORY_HOTPLUG)]
mod offline;
mod policy;
mod pressure;
mod ras;
mod reclaim;
mod recovery;
mod regs;
mod round;
#[allow(unsafe_code)]
mod sys;
mod sysfs;
mod tally;
mod tenants;
mod victims;
mod watchdog;

macro_rules! module {
    ($switch:ident, $on:tt) => {
        kernel::module_driver!(<T>, sys::pci::Adapter<T>, {
            type: driver::ToleoDriver,
            name: "toleo",
            authors: ["The Toleo project"],
            description: "Toleo CXL version store",
            license: "GPL v2",
            params: {
                hugetlb_hook: $switch {
                    default: $on,
                    description: "Put a kprobe on frees to the hugetlb pool",
                },
            },
        });
    };
}
sys::compat::with_switch!(module);
