//! Loops whose instructions must not be left to the compiler.

use std::arch::asm;

/// In one call of [`add_in_a_chain`].
pub const ADDS: usize = 256;

/// Each add waits for the last, so it takes one cycle. Adds of a constant could be folded.
#[inline]
pub fn add_in_a_chain(mut sum: u64, step: u64) -> u64 {
    // SAFETY: It changes only its own operand and the flags.
    unsafe {
        asm!(
            ".rept {adds}", "add {sum}, {step}", ".endr",
            adds = const ADDS, sum = inout(reg) sum, step = in(reg) step, options(nomem, nostack),
        );
    }
    sum
}

/// Takes or leaves a branch for each of 64 bits.
#[inline]
pub fn branch_on_each(bits: u64) {
    // SAFETY: It changes only its own operand and the flags, and each jump stays inside it.
    unsafe {
        asm!(
            ".rept 64", "shr {bits}, 1", "jc 2f", "nop", "2:", ".endr",
            bits = inout(reg) bits => _, options(nomem, nostack),
        );
    }
}
