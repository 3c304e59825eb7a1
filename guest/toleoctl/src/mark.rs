//! Marks the region of interest, over which a run's `region` and `model` figures are taken.
//!
//! A mark is one no-op instruction that the engine recognises. So it needs no driver and no
//! privilege, and does nothing on a real processor.

use std::arch::asm;

use toleo_abi::mark::{BEGIN, END};

#[inline]
fn mark<const DISPLACEMENT: u32>() {
    // SAFETY: These bytes are `nopl DISPLACEMENT(%rax)`, which touches no memory and no register.
    // The compiler is told nothing of that, so that it moves no access across the mark.
    unsafe {
        asm!(".byte 0x0f, 0x1f, 0x80", ".long {}", const DISPLACEMENT, options(nostack, preserves_flags))
    }
}

/// Starts the region, or goes on with it after an [`end`].
pub fn begin() {
    mark::<BEGIN>();
}

/// Ends the region.
pub fn end() {
    mark::<END>();
}
