// SPDX-License-Identifier: GPL-2.0

//! A kprobe on `free_huge_folio()`, which has no tracepoint. `layout.c` checks the declarations.
//!
//! That function gets every hugetlb folio whose last reference is gone. All else that enters the
//! pool comes from the page allocator, or was in the pool before.

use core::ptr;

use kernel::{bindings, error::to_result, prelude::*, types::Opaque};

use super::mm::{self, OnPageFree};

const FLAG_DISABLED: u32 = 2;
const FLAG_FTRACE: u32 = 8;
/// Bytes in the call that ftrace owns at the start of a function.
const FTRACE_CALL_SIZE: usize = 5;

/// `struct kprobe`, for x86-64. It has C's name, because under `CONFIG_CFI` the kernel calls a
/// handler only if a hash of its prototype agrees, and that takes in the names of its types.
#[allow(non_camel_case_types)]
#[repr(C)]
struct kprobe {
    _lists: [usize; 4],
    nmissed: u64,
    addr: *const u8,
    symbol_name: *const c_char,
    _offset: c_uint,
    pre_handler: Option<unsafe extern "C" fn(*mut kprobe, *mut bindings::pt_regs) -> c_int>,
    _post_handler: usize,
    opcode: u8,
    _ainsn: [usize; 4],
    flags: u32,
}

static_assert!(size_of::<kprobe>() == 128);

// SAFETY: Zero is valid for integers, raw pointers and an optional function.
unsafe impl Zeroable for kprobe {}

#[cfg(CONFIG_KPROBES)]
extern "C" {
    fn register_kprobe(probe: *mut c_void) -> c_int;
    fn unregister_kprobe(probe: *mut c_void);
}

/// The stubs of `<linux/kprobes.h>`, with the same contracts as the real functions.
#[cfg(not(CONFIG_KPROBES))]
#[allow(clippy::missing_safety_doc)]
mod stubs {
    use kernel::{bindings::EOPNOTSUPP, prelude::*};

    pub(super) unsafe fn register_kprobe(_: *mut c_void) -> c_int {
        -(EOPNOTSUPP as c_int)
    }

    pub(super) unsafe fn unregister_kprobe(_: *mut c_void) {}
}
#[cfg(not(CONFIG_KPROBES))]
use stubs::{register_kprobe, unregister_kprobe};

/// Finds a function's first instruction that is not ftrace's. The arguments are in place there.
///
/// Any tracer may patch ftrace's call, so its text would not show whether a kprobe there is armed.
fn first_instruction(function: &CStr) -> Result<*const u8> {
    let mut probe = kprobe {
        symbol_name: function.as_char_ptr(),
        flags: FLAG_DISABLED,
        ..pin_init::zeroed()
    };
    let raw = (&raw mut probe).cast();
    // SAFETY: The probe stays in place until it is unregistered, and is never armed.
    unsafe {
        to_result(register_kprobe(raw))?;
        unregister_kprobe(raw);
    }
    Ok(match probe.flags & FLAG_FTRACE {
        0 => probe.addr,
        _ => probe.addr.wrapping_add(FTRACE_CALL_SIZE),
    })
}

/// # Invariants
///
/// `raw` is registered, on an instruction of the kernel's own text.
#[repr(C)]
#[pin_data(PinnedDrop)]
pub(crate) struct HugetlbFreeProbe<T: OnPageFree> {
    #[pin]
    raw: Opaque<kprobe>,
    handler: T,
}

// SAFETY: A kprobe can be unregistered from any thread, and `T` is `Send`.
unsafe impl<T: OnPageFree> Send for HugetlbFreeProbe<T> {}
// SAFETY: The methods only read, and `T` is `Sync`.
unsafe impl<T: OnPageFree> Sync for HugetlbFreeProbe<T> {}

impl<T: OnPageFree> HugetlbFreeProbe<T> {
    /// # Errors
    ///
    /// `EOPNOTSUPP` if the kernel has no kprobes, and `ENOENT` if it has no hugetlb.
    pub(crate) fn new(handler: T) -> Result<Pin<KBox<Self>>> {
        let addr = first_instruction(c"free_huge_folio")?;
        let init = try_pin_init!(Self {
            handler,
            // INVARIANT: It comes last, when the handler is in place.
            raw <- Opaque::try_ffi_init(|raw: *mut kprobe| {
                // SAFETY: `raw` is writable and pinned, and `drop` unregisters it.
                to_result(unsafe {
                    raw.write(kprobe {
                        addr,
                        pre_handler: Some(Self::hit),
                        ..pin_init::zeroed()
                    });
                    register_kprobe(raw.cast())
                })
            }),
        });
        KBox::try_pin_init(init, GFP_KERNEL)
    }

    /// # Safety
    ///
    /// `raw` is the first field of a `Self`, and `regs` are those at the function's start.
    unsafe extern "C" fn hit(raw: *mut kprobe, regs: *mut bindings::pt_regs) -> c_int {
        // SAFETY: The caller promises both, and `Self` is `repr(C)`.
        let (handler, argument) = unsafe { (&(*raw.cast::<Self>()).handler, (*regs).di) };
        let head = ptr::with_exposed_provenance(argument);
        // SAFETY: The argument is a hugetlb folio, which the function's caller still owns.
        let order = unsafe { mm::large_folio_order(head) };
        handler.page_free(mm::page_to_pfn(head), order);
        0
    }

    /// False while debugfs has switched all kprobes off. Only the probed text shows that.
    pub(crate) fn is_armed(&self) -> bool {
        let raw = self.raw.get();
        // SAFETY: By the invariant `addr` is readable, and neither field changes any more.
        unsafe { (*raw).addr.read_volatile() != (*raw).opcode }
    }

    /// Calls that were skipped, because the CPU was in another kprobe's handler.
    pub(crate) fn missed(&self) -> u64 {
        // SAFETY: The field is valid, and this is `READ_ONCE()`.
        unsafe { (&raw const (*self.raw.get()).nmissed).read_volatile() }
    }
}

#[pinned_drop]
impl<T: OnPageFree> PinnedDrop for HugetlbFreeProbe<T> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: By the invariant it is registered. This waits for running handlers to return.
        unsafe { unregister_kprobe(self.raw.get().cast()) };
    }
}
