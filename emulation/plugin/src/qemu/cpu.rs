// SPDX-License-Identifier: GPL-2.0-only

//! Proof that code runs in a callback on a CPU's thread, and what may be done only there.

use std::cell::{Cell, RefCell, RefMut};
use std::ffi::c_uint;
use std::marker::PhantomData;

// SAFETY: This matches `qemu-plugin.h`.
unsafe extern "C" {
    fn qemu_plugin_translate_vaddr(address: u64, physical: &mut u64) -> bool;
}

thread_local! {
    static THIS_CPU: Cell<Option<u32>> = const { Cell::new(None) };
}

/// This is a callback on some CPU's thread. It can neither outlive that nor leave the thread.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct OnCpu<'a>(PhantomData<(&'a (), *const ())>);

impl OnCpu<'_> {
    /// Only for what QEMU has handed to such a callback, with that one's lifetime.
    pub(super) const fn new() -> Self {
        Self(PhantomData)
    }

    /// The CPU's number, which QEMU does not give to every callback. See [`Vcpu::introduce`].
    pub(crate) fn number(self) -> Option<u32> {
        THIS_CPU.get()
    }

    /// Translates an address of that CPU's.
    pub(crate) fn walk_page_table(self, address: u64) -> Option<u64> {
        let mut physical = 0;
        // SAFETY: This is a CPU's thread, as `self` proves.
        unsafe { qemu_plugin_translate_vaddr(address, &mut physical) }.then_some(physical)
    }
}

/// The CPU whose callback is running. Only QEMU makes one.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Vcpu<'a>(c_uint, OnCpu<'a>);

impl<'a> Vcpu<'a> {
    #[inline(always)]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }

    /// Tells this thread which CPU it runs.
    pub(crate) fn introduce(self) {
        THIS_CPU.set(Some(self.0));
    }

    pub(crate) const fn on_cpu(self) -> OnCpu<'a> {
        self.1
    }
}

#[repr(align(128))]
struct Own<T>(RefCell<T>);

/// A `T` for each CPU, which only that CPU's callbacks can reach.
pub(crate) struct PerCpu<T>(Box<[Own<T>]>);

// SAFETY: A cell is reached only with its CPU's `Vcpu`, and so only on the one thread that runs that
// CPU. The borrow ends with the callback.
unsafe impl<T: Send> Sync for PerCpu<T> {}

impl<T> PerCpu<T> {
    pub(crate) fn new(cpus: usize, make: impl Fn() -> T) -> Self {
        Self((0..cpus).map(|_| Own(RefCell::new(make()))).collect())
    }

    #[inline(always)]
    pub(crate) fn get<'a>(&'a self, cpu: Vcpu<'a>) -> RefMut<'a, T> {
        self.0[cpu.index()].0.borrow_mut()
    }
}
