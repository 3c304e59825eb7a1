// SPDX-License-Identifier: GPL-2.0

//! Downgrades every block that goes back to the page allocator.

use kernel::sync::{atomic::Relaxed, Arc};

use crate::{
    abi::{
        doorbell::{self, Downgrade},
        Pfn,
    },
    device::Toleo,
    sys::tracepoint::OnPageFree,
};

pub(crate) struct FreeHook(pub(crate) Arc<Toleo>);

impl OnPageFree for FreeHook {
    /// The caller still owns the block, so the request is ordered before its next use.
    fn page_free(&self, first: Pfn, order: u32) {
        if self.0.free_hook_enabled.load(Relaxed) {
            // It fails only during unbind, and a missed free costs nothing but space.
            let _ = self.0.regs.downgrade(Downgrade {
                actions: doorbell::UV_UPDATE | doorbell::RESET,
                first,
                order,
            });
        }
    }
}
