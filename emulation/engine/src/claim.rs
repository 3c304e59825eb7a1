//! Asks the host's processor for a cache line that another core may hold.

use std::arch::asm;

/// Starts to bring `value` in for writing, which saves the second trip that a read would leave.
#[inline(always)]
pub(crate) fn claim<T>(value: &T) {
    // SAFETY: A prefetch is a hint. It changes nothing and cannot fault.
    unsafe { asm!("prefetchw [{}]", in(reg) value, options(nostack, preserves_flags, readonly)) }
}
