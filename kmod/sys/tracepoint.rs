// SPDX-License-Identifier: GPL-2.0

//! A probe on the `mm_page_free` tracepoint, which is not exported by name.

use core::ptr;

use kernel::{bindings, error::to_result, prelude::*};

use super::mm::{self, OnPageFree};

/// # Invariants
///
/// `probe::<T>` is registered on `tracepoint`, with the address of `*handler` as its data.
pub(crate) struct PageFreeProbe<T: OnPageFree> {
    tracepoint: *mut bindings::tracepoint,
    handler: KBox<T>,
}

// SAFETY: A probe can be unregistered from any thread, and `T` is `Send`.
unsafe impl<T: OnPageFree> Send for PageFreeProbe<T> {}

/// # Safety
///
/// `tracepoint` is valid, and `found` points to a writable tracepoint pointer.
unsafe extern "C" fn match_name(tracepoint: *mut bindings::tracepoint, found: *mut c_void) {
    // SAFETY: A tracepoint's name is a static C string.
    if unsafe { CStr::from_char_ptr((*tracepoint).name) } == c"mm_page_free" {
        // SAFETY: The caller promises it.
        unsafe { found.cast::<*mut bindings::tracepoint>().write(tracepoint) };
    }
}

/// # Safety
///
/// `handler` points to a live `T`.
unsafe extern "C" fn probe<T: OnPageFree>(
    handler: *mut c_void,
    page: *mut bindings::page,
    order: c_uint,
) {
    // SAFETY: The caller promises it.
    unsafe { &*handler.cast::<T>() }.page_free(mm::page_to_pfn(page), order);
}

impl<T: OnPageFree> PageFreeProbe<T> {
    const PROBE: *mut c_void = probe::<T> as *mut c_void;

    pub(crate) fn new(handler: T) -> Result<Self> {
        let mut tracepoint: *mut bindings::tracepoint = ptr::null_mut();
        // SAFETY: `match_name` gets valid tracepoints, and the local outlives the call.
        unsafe {
            bindings::for_each_kernel_tracepoint(Some(match_name), (&raw mut tracepoint).cast())
        };
        if tracepoint.is_null() {
            return Err(ENOENT);
        }
        let handler = KBox::new(handler, GFP_KERNEL)?;
        // SAFETY: The kernel's own tracepoints are static, `probe` has this one's prototype, and
        // `drop` unregisters it before the handler is freed.
        to_result(unsafe {
            bindings::tracepoint_probe_register(tracepoint, Self::PROBE, data(&*handler))
        })?;
        // INVARIANT: It was just registered.
        Ok(Self {
            tracepoint,
            handler,
        })
    }
}

fn data<T>(handler: &T) -> *mut c_void {
    ptr::from_ref(handler).cast_mut().cast()
}

impl<T: OnPageFree> Drop for PageFreeProbe<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant this probe is registered. Probes that cannot fault run under
        // `tracepoint_srcu`, so none is still running after its grace period.
        unsafe {
            bindings::tracepoint_probe_unregister(
                self.tracepoint,
                Self::PROBE,
                data(&*self.handler),
            );
            bindings::synchronize_srcu(&raw mut bindings::tracepoint_srcu);
        }
    }
}
