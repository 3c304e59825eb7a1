// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers for what the `kernel` crate does not abstract yet. All `unsafe` is in here.

pub(crate) mod attribute;
pub(crate) mod irq;
pub(crate) mod misc;
pub(crate) mod mm;
pub(crate) mod tracepoint;
