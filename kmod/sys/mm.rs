// SPDX-License-Identifier: GPL-2.0

//! Inline functions of `<linux/mm.h>`, and what the probes on frees call.

use kernel::{bindings, prelude::*};

use crate::abi::Pfn;

/// What to do when a block of 2^`order` frames is freed.
pub(crate) trait OnPageFree: Send + Sync + 'static {
    /// Runs in any context, so it must not sleep, lock or allocate.
    fn page_free(&self, first: Pfn, order: u32);
}

/// `page_to_pfn()`, for x86-64 with `CONFIG_SPARSEMEM_VMEMMAP`.
pub(super) fn page_to_pfn(page: *const bindings::page) -> Pfn {
    const_assert!(cfg!(CONFIG_X86_64) && cfg!(CONFIG_SPARSEMEM_VMEMMAP));
    // SAFETY: `vmemmap_base` is not written after boot.
    let base = unsafe { bindings::vmemmap_base };
    Pfn(((page.addr() - base) / size_of::<bindings::page>()) as u64)
}

/// `folio_large_order()`: the low byte of the flags of the folio's second page.
///
/// # Safety
///
/// `head` is the first page of a large folio that cannot be split or freed during the call.
pub(super) unsafe fn large_folio_order(head: *const bindings::page) -> u32 {
    // SAFETY: A large folio has a second `struct page`, also with its vmemmap optimised.
    let flags = unsafe { (&raw const (*head.add(1)).flags.f).read_volatile() };
    flags as u32 & 0xff
}

/// Whether the kernel writes all of a page between its free and its next use.
///
/// Poisoning turns both kinds of clearing off, and does as well: it fills the page after the free's
/// tracepoint, so the check at the next allocation reads only what was written since.
pub(crate) fn pages_are_overwritten() -> bool {
    // SAFETY: The keys are set from the command line during boot, and never again.
    let counters = unsafe {
        [
            bindings::init_on_alloc.key.enabled.counter,
            bindings::init_on_free.key.enabled.counter,
            #[cfg(CONFIG_PAGE_POISONING)]
            bindings::_page_poisoning_enabled.key.enabled.counter,
        ]
    };
    counters.iter().any(|&counter| counter != 0)
}

/// Whether the page allocator has the frame's section of memory.
pub(crate) fn is_online(pfn: Pfn) -> bool {
    extern "C" {
        fn toleo_frame_is_online(pfn: u64) -> bool;
    }
    // SAFETY: It takes any number.
    unsafe { toleo_frame_is_online(pfn.0) }
}
