// SPDX-License-Identifier: GPL-2.0-only

//! The engine as a TCG plugin: `-plugin libtoleo_plugin.so,control=FD`.
//!
//! `qemu` is the only module that knows QEMU's API. After the `start`, `callbacks` hand accesses to the
//! `processor`, while `supervisor` takes orders from the socket `FD` and keeps the engine's time.
//! `witness` says who tripped the kill switch. For the model, `cores` also follows each instruction, and `clock` makes the result the guest's time.

mod callbacks;
mod clock;
mod combining;
mod cores;
mod decoders;
#[allow(unsafe_code)]
mod entry;
mod launcher;
mod processor;
#[allow(unsafe_code)]
mod qemu;
mod setup;
mod start;
mod supervisor;
mod tlb;
mod witness;
mod x86;
