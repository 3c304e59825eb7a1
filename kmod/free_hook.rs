// SPDX-License-Identifier: GPL-2.0

//! Downgrades every block that goes back to the page allocator or to the hugetlb pool.

use kernel::sync::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    rcu, Arc,
};

use crate::{
    abi::{
        doorbell::{self, Downgrade},
        Pfn,
    },
    regs::Registers,
    sys::{compat::synchronize_rcu, mm::OnPageFree},
};

/// What the hook needs. It cannot wait for a reset to end, so it has its own way to the device.
pub(crate) struct Frees {
    regs: Arc<Registers>,
    pub(crate) free_hook_enabled: Atomic<bool>,
    /// Read under RCU, together with the access that it allows.
    suspended: Atomic<bool>,
    missed_in_this_spell: Atomic<u64>,
    missed_in_past_spells: Atomic<u64>,
}

impl Frees {
    pub(crate) fn new(regs: Arc<Registers>) -> Self {
        Self {
            regs,
            free_hook_enabled: Atomic::new(true),
            suspended: Atomic::new(false),
            missed_in_this_spell: Atomic::new(0),
            missed_in_past_spells: Atomic::new(0),
        }
    }

    /// When this returns, frees are counted and none reaches the device.
    pub(crate) fn suspend(&self) {
        self.suspended.store(true, Relaxed);
        synchronize_rcu();
    }

    /// Returns the number of frees since [`Self::suspend`].
    pub(crate) fn resume(&self) -> u64 {
        self.suspended.store(false, Release);
        synchronize_rcu();
        let missed = self.missed_in_this_spell.xchg(0, Relaxed);
        self.missed_in_past_spells.add(missed, Relaxed);
        missed
    }

    /// Frees that came during the resets, sleeps and outages that are over.
    pub(crate) fn missed(&self) -> u64 {
        self.missed_in_past_spells.load(Relaxed)
    }

    fn downgrade(&self, first: Pfn, order: u32) {
        let _rcu = rcu::read_lock();
        if self.suspended.load(Acquire) {
            return self.missed_in_this_spell.add(1, Relaxed);
        }
        // It fails only after unbind, and the next bind catches up.
        let _ = self.regs.downgrade(Downgrade {
            actions: doorbell::UV_UPDATE | doorbell::RESET,
            first,
            order,
        });
    }
}

pub(crate) struct FreeHook(pub(crate) Arc<Frees>);

impl OnPageFree for FreeHook {
    /// The caller still owns the block, so the request is ordered before its next use.
    fn page_free(&self, first: Pfn, order: u32) {
        if self.0.free_hook_enabled.load(Relaxed) {
            self.0.downgrade(first, order);
        }
    }
}
