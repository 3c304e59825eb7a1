// SPDX-License-Identifier: GPL-2.0

//! Two inline functions of `<linux/mm.h>`.

use kernel::{bindings, prelude::*};

use crate::abi::Pfn;

/// `page_to_pfn()`, for x86-64 with `CONFIG_SPARSEMEM_VMEMMAP`.
pub(super) fn page_to_pfn(page: *const bindings::page) -> Pfn {
    const_assert!(cfg!(CONFIG_X86_64) && cfg!(CONFIG_SPARSEMEM_VMEMMAP));
    // SAFETY: `vmemmap_base` is not written after boot.
    let base = unsafe { bindings::vmemmap_base };
    Pfn(((page.addr() - base) / size_of::<bindings::page>()) as u64)
}

/// Whether the kernel writes all of a page between its free and its next use.
pub(crate) fn pages_are_cleared() -> bool {
    // SAFETY: Both keys are set from the command line during boot, and never again.
    unsafe {
        bindings::init_on_alloc.key.enabled.counter != 0
            || bindings::init_on_free.key.enabled.counter != 0
    }
}
