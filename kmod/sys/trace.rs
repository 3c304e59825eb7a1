// SPDX-License-Identifier: GPL-2.0

//! Fires the tracepoints of `toleo_events.h`. One that is off is a single no-op instruction.
//!
//! `kernel::declare_trace!` does the same, but only for tracepoints in the kernel's own bindings.

use kernel::{bindings, jump_label::static_branch_unlikely, macros::paste, prelude::*};

use crate::abi::{doorbell::Downgrade, UpgradedPage};

/// The caller makes sure that each pointer is what the tracepoint takes.
macro_rules! fire {
    ($name:ident($($value:expr => $type:ty),*)) => {paste! {{
        // A lock's class is an empty struct unless the kernel has lockdep.
        #[allow(improper_ctypes)]
        extern "C" {
            static [<__tracepoint_ $name>]: bindings::tracepoint;
            fn [<rust_do_trace_ $name>]($(_: $type),*);
        }
        // SAFETY: `toleo_events.c` defines both. The key may be read, and the function called with
        // these types, in any context.
        unsafe {
            if static_branch_unlikely!([<__tracepoint_ $name>], bindings::tracepoint, key) {
                [<rust_do_trace_ $name>]($($value),*);
            }
        }
    }}};
}

/// The driver asks for a downgrade.
#[inline(always)]
pub(crate) fn downgrade(request: Downgrade) {
    let Downgrade {
        first,
        order,
        actions,
    } = request;
    fire!(toleo_downgrade(first.0 => u64, order => u32, actions.into() => u32));
}

/// It has found pressure, the `spell`th since the device was reset.
pub(crate) fn pressure(spell: u64, excess: u64) {
    fire!(toleo_pressure(spell => u64, excess => u64));
}

/// Reclaim has chosen a page of this cgroup's.
#[inline(always)]
pub(crate) fn victim(page: &UpgradedPage, cgroup: u64) {
    let (pfn, bytes, age) = (
        page.pfn.0,
        page.format.dynamic_bytes() as u32,
        page.update_age,
    );
    fire!(toleo_victim(pfn => u64, cgroup => u64, bytes => u32, age => u32));
}

/// A round of reclaim has ended.
pub(crate) fn reclaim(policy: &str, wanted: u64, freed: u64, victims: u64, ns: u64) {
    fire!(toleo_reclaim(
        policy.as_ptr() => *const u8,
        policy.len() as u32 => u32,
        wanted => u64,
        freed => u64,
        victims => u64,
        ns => u64
    ));
}

/// The driver leaves the device alone, or takes it up again.
pub(crate) fn reset(what: &CStr, value: i64) {
    fire!(toleo_reset(what.as_char_ptr() => *const c_char, value => i64));
}

/// Something has gone wrong.
pub(crate) fn error(what: &CStr, value: i64) {
    fire!(toleo_error(what.as_char_ptr() => *const c_char, value => i64));
}
