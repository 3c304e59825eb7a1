// SPDX-License-Identifier: GPL-2.0

//! Driver for Toleo, a trusted CXL memory that stores a version for every cache line.
//!
//! The processor sends READ and UPDATE by itself. The operating system's part is to downgrade
//! pages to the flat format: by RESET when they are freed ([`free_hook`]), and by REKEY when the
//! device runs short of space ([`pressure`], [`policy`]).

#![deny(unsafe_code)]

#[rustfmt::skip]
#[allow(dead_code, unused_imports, unreachable_pub, clippy::cast_lossless)]
#[path = "../qemu-device/abi/src/lib.rs"]
mod abi;

mod chardev;
mod device;
mod driver;
mod free_hook;
mod locate;
mod mailbox;
mod policy;
mod pressure;
mod regs;
#[allow(unsafe_code)]
mod sys;
mod sysfs;

kernel::module_pci_driver! {
    type: driver::ToleoDriver,
    name: "toleo",
    authors: ["The Toleo project"],
    description: "Toleo CXL version store",
    license: "GPL v2",
}
