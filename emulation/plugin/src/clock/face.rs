// SPDX-License-Identifier: GPL-2.0-only

//! The time as QEMU reads it, on any thread and with no lock.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::{Acquire, Release};

static NANOSECONDS: AtomicI64 = AtomicI64::new(0);
static TICKS: AtomicI64 = AtomicI64::new(0);

pub(super) extern "C" fn nanoseconds() -> i64 {
    NANOSECONDS.load(Acquire)
}

/// The TSC, which counts the processor's cycles.
pub(super) extern "C" fn ticks() -> i64 {
    TICKS.load(Acquire)
}

/// Only the holder of the timeline calls this.
pub(super) fn show(ns: f64, ghz: f64) {
    NANOSECONDS.store(ns as i64, Release);
    TICKS.store((ns * ghz) as i64, Release);
}
