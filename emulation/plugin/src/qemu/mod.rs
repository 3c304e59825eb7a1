// SPDX-License-Identifier: GPL-2.0-only

//! Bindings to version 7 of QEMU's plugin API.
//!
//! The `qemu-plugin` crate stops at version 5. A callback's user data is a `&'static T`, or for
//! an access its [`Origin`].

mod access;
mod cpu;
pub(crate) mod internals;
pub(crate) mod state;

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::sync::OnceLock;

pub(crate) use self::access::{MemoryAccess, MemoryInfo, Origin, describes_accesses_as_expected};
pub(crate) use self::cpu::{OnCpu, PerCpu, Vcpu};

type Opaque = *const c_void;
type Callback<T> = extern "C" fn(&'static T);
pub(crate) type CpuCallback<T> = extern "C" fn(Vcpu<'_>, &'static T);
type InterruptCallback<T> = extern "C" fn(Vcpu<'_>, c_int, u64, u64, &'static T);
type BlockCallback<T> = extern "C" fn(Block<'_>, &'static T);
pub(crate) type MemoryCallback = extern "C" fn(Vcpu<'_>, MemoryInfo<'_>, u64, Origin);

const NO_REGISTERS: c_int = 0;
const READS_REGISTERS: c_int = 1;
const INTERRUPTS: c_int = 1;
const EXCEPTIONS: c_int = 2;
const ADD: c_int = 0;
const AT_LEAST: c_int = 7;
pub(crate) const LONGEST_INSTRUCTION: usize = 15;

/// The accesses that a callback is for.
#[repr(C)]
pub(crate) enum Kinds {
    Loads = 1,
    Stores = 2,
    Both = 3,
}

/// A number for each CPU, which translated code adds to inline. Its scoreboard is never freed.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct Counter {
    scoreboard: usize,
    offset: usize,
}

impl Counter {
    pub(crate) fn new() -> Self {
        Self { scoreboard: qemu_plugin_scoreboard_new(size_of::<u64>()), offset: 0 }
    }

    pub(crate) fn sum(self) -> u64 {
        // SAFETY: The scoreboard is QEMU's own. It moves only when a CPU is added, and this is not
        // called until protection has started.
        unsafe { qemu_plugin_u64_sum(self) }
    }

    /// Returns this CPU's number, and sets it back to zero.
    pub(crate) fn take(self, cpu: Vcpu<'_>) -> u64 {
        // SAFETY: The scoreboard has a number for each CPU that runs, and moves only while none does.
        unsafe {
            let count = qemu_plugin_u64_get(self, cpu.index() as u32);
            qemu_plugin_u64_set(self, cpu.index() as u32, 0);
            count
        }
    }
}

// SAFETY: These match `qemu-plugin.h`, and QEMU refuses the plugin if its API has another version.
unsafe extern "C" {
    fn qemu_plugin_reset(id: u64, done: Opaque, data: Opaque);
    fn qemu_plugin_register_atexit_cb(id: u64, callback: Opaque, data: Opaque);
    fn qemu_plugin_register_vcpu_discon_cb(id: u64, kinds: c_int, callback: Opaque, data: Opaque);
    fn qemu_plugin_register_vcpu_tb_trans_cb(id: u64, callback: Opaque, data: Opaque);
    fn qemu_plugin_register_vcpu_insn_exec_cb(
        insn: Opaque,
        callback: Opaque,
        flags: c_int,
        data: Opaque,
    );
    fn qemu_plugin_register_vcpu_mem_cb(
        insn: Opaque,
        callback: Opaque,
        flags: c_int,
        kinds: Kinds,
        origin: Origin,
    );
    fn qemu_plugin_register_vcpu_tb_exec_inline_per_vcpu(
        block: Opaque,
        operation: c_int,
        counter: Counter,
        amount: u64,
    );
    safe fn qemu_plugin_scoreboard_new(element_size: usize) -> usize;
    fn qemu_plugin_u64_sum(counter: Counter) -> u64;
    fn qemu_plugin_u64_get(counter: Counter, cpu: u32) -> u64;
    fn qemu_plugin_u64_set(counter: Counter, cpu: u32, value: u64);
    fn qemu_plugin_register_vcpu_init_cb(id: u64, callback: Opaque, data: Opaque);
    fn qemu_plugin_register_vcpu_idle_cb(id: u64, callback: Opaque, data: Opaque);
    fn qemu_plugin_register_vcpu_resume_cb(id: u64, callback: Opaque, data: Opaque);
    fn qemu_plugin_register_vcpu_tb_exec_cb(
        block: Opaque,
        callback: Opaque,
        flags: c_int,
        data: Opaque,
    );
    fn qemu_plugin_register_vcpu_tb_exec_cond_cb(
        block: Opaque,
        callback: Opaque,
        flags: c_int,
        condition: c_int,
        counter: Counter,
        limit: u64,
        data: Opaque,
    );
    fn qemu_plugin_tb_n_insns(block: Opaque) -> usize;
    fn qemu_plugin_tb_vaddr(block: Opaque) -> u64;
    fn qemu_plugin_tb_get_insn(block: Opaque, index: usize) -> Opaque;
    fn qemu_plugin_insn_data(insn: Opaque, buffer: *mut u8, size: usize) -> usize;
    fn qemu_plugin_insn_vaddr(insn: Opaque) -> u64;
}

/// QEMU hands this back to a callback on any thread, at any time.
fn shared<T: Sync>(data: &'static T) -> Opaque {
    std::ptr::from_ref(data).cast()
}

static PLUGIN_ID: OnceLock<u64> = OnceLock::new();

/// A block of instructions. Only its translation's callback gets one, and cannot keep it.
#[repr(transparent)]
pub(crate) struct Block<'a>(Opaque, PhantomData<&'a ()>);

impl Block<'_> {
    /// The virtual address of its first byte.
    pub(crate) fn address(&self) -> u64 {
        // SAFETY: The block is being translated.
        unsafe { qemu_plugin_tb_vaddr(self.0) }
    }

    pub(crate) fn instructions(&self) -> impl ExactSizeIterator<Item = Instruction<'_>> {
        // SAFETY: The block is being translated.
        let count = unsafe { qemu_plugin_tb_n_insns(self.0) };
        // SAFETY: The same, and it has an instruction with this index.
        let get = |index| unsafe { qemu_plugin_tb_get_insn(self.0, index) };
        (0..count).map(move |index| Instruction(get(index), PhantomData))
    }

    /// Has each run of the block add its instructions to `counter`.
    pub(crate) fn count_in(&self, counter: Counter) {
        let amount = self.instructions().len() as u64;
        // SAFETY: The block is being translated, and the counter's scoreboard is never freed.
        unsafe { qemu_plugin_register_vcpu_tb_exec_inline_per_vcpu(self.0, ADD, counter, amount) }
    }

    pub(crate) fn before_run<T: Sync>(&self, callback: CpuCallback<T>, data: &'static T) {
        // SAFETY: The block is being translated, and the callback has the type that QEMU calls.
        unsafe {
            qemu_plugin_register_vcpu_tb_exec_cb(self.0, callback as _, NO_REGISTERS, shared(data))
        }
    }

    /// The same, but only if the CPU's `counter` has reached `limit`.
    pub(crate) fn before_run_at<T: Sync>(
        &self,
        counter: Counter,
        limit: u64,
        callback: CpuCallback<T>,
        data: &'static T,
    ) {
        let (callback, data) = (callback as Opaque, shared(data));
        // SAFETY: The same, and the counter's scoreboard is never freed.
        unsafe {
            qemu_plugin_register_vcpu_tb_exec_cond_cb(
                self.0,
                callback,
                NO_REGISTERS,
                AT_LEAST,
                counter,
                limit,
                data,
            )
        }
    }

    /// The CPU that is about to run it translates it.
    pub(crate) const fn on_cpu(&self) -> OnCpu<'_> {
        OnCpu::new()
    }
}

/// An instruction of a [`Block`].
pub(crate) struct Instruction<'a>(Opaque, PhantomData<&'a ()>);

impl Instruction<'_> {
    /// The virtual address of its first byte.
    pub(crate) fn address(&self) -> u64 {
        // SAFETY: Its block is being translated.
        unsafe { qemu_plugin_insn_vaddr(self.0) }
    }

    pub(crate) fn bytes<'b>(&self, buffer: &'b mut [u8; LONGEST_INSTRUCTION]) -> &'b [u8] {
        // SAFETY: Its block is being translated, and the buffer has the size that is passed.
        let length = unsafe { qemu_plugin_insn_data(self.0, buffer.as_mut_ptr(), buffer.len()) };
        &buffer[..length]
    }

    pub(crate) fn before_run<T: Sync>(&self, callback: CpuCallback<T>, data: &'static T) {
        self.before(NO_REGISTERS, callback, data);
    }

    /// As [`Self::before_run`], and the callback may read [`state::register`]s.
    pub(crate) fn inspect<T: Sync>(&self, callback: CpuCallback<T>, data: &'static T) {
        self.before(READS_REGISTERS, callback, data);
    }

    fn before<T: Sync>(&self, flags: c_int, callback: CpuCallback<T>, data: &'static T) {
        // SAFETY: Its block is being translated, and the callback has the type that QEMU calls.
        unsafe {
            qemu_plugin_register_vcpu_insn_exec_cb(self.0, callback as _, flags, shared(data))
        }
    }

    /// The callback may read [`state::register`]s. That costs nothing, because QEMU has stored them
    /// all in case the access faults. `index` is the instruction's place in its block.
    pub(crate) fn after(&self, kinds: Kinds, callback: MemoryCallback, index: usize) {
        let origin = Origin::new(self.address(), index);
        // SAFETY: Its block is being translated, and the callback has the type that QEMU calls.
        unsafe {
            qemu_plugin_register_vcpu_mem_cb(self.0, callback as _, READS_REGISTERS, kinds, origin)
        }
    }
}

pub(crate) fn is_kernels(virtual_address: u64) -> bool {
    virtual_address >> 63 == 1
}

/// Says which plugin this is. False if it has been loaded before.
pub(crate) fn set_id(id: u64) -> bool {
    PLUGIN_ID.set(id).is_ok()
}

fn plugin_id() -> u64 {
    *PLUGIN_ID.get().expect("no callback comes before the plugin is installed")
}

/// Drops every callback and all translated code, and then calls `done` with the CPUs stopped.
pub(crate) fn reset<T: Sync>(done: Callback<T>, data: &'static T) {
    // SAFETY: The callback has the type that QEMU calls.
    unsafe { qemu_plugin_reset(plugin_id(), done as _, shared(data)) }
}

pub(crate) fn at_exit<T: Sync>(callback: Callback<T>, data: &'static T) {
    // SAFETY: The callback has the type that QEMU calls.
    unsafe { qemu_plugin_register_atexit_cb(plugin_id(), callback as _, shared(data)) }
}

/// Each CPU calls back before its first instruction, with QEMU's big lock held.
pub(crate) fn at_first_run<T: Sync>(callback: CpuCallback<T>, data: &'static T) {
    // SAFETY: The callback has the type that QEMU calls.
    unsafe { qemu_plugin_register_vcpu_init_cb(plugin_id(), callback as _, shared(data)) }
}

/// A CPU calls back when it falls asleep and when it wakes, with that lock held.
pub(crate) fn at_sleep<T: Sync>(asleep: CpuCallback<T>, awake: CpuCallback<T>, data: &'static T) {
    // SAFETY: The callbacks have the type that QEMU calls.
    unsafe {
        qemu_plugin_register_vcpu_idle_cb(plugin_id(), asleep as _, shared(data));
        qemu_plugin_register_vcpu_resume_cb(plugin_id(), awake as _, shared(data));
    }
}

pub(crate) fn at_interrupt<T: Sync>(callback: InterruptCallback<T>, data: &'static T) {
    // SAFETY: The callback has the type that QEMU calls.
    unsafe {
        qemu_plugin_register_vcpu_discon_cb(plugin_id(), INTERRUPTS, callback as _, shared(data))
    }
}

pub(crate) fn at_exception<T: Sync>(callback: InterruptCallback<T>, data: &'static T) {
    // SAFETY: The callback has the type that QEMU calls.
    unsafe {
        qemu_plugin_register_vcpu_discon_cb(plugin_id(), EXCEPTIONS, callback as _, shared(data))
    }
}

pub(crate) fn at_translation<T: Sync>(callback: BlockCallback<T>, data: &'static T) {
    // SAFETY: The callback has the type that QEMU calls.
    unsafe { qemu_plugin_register_vcpu_tb_trans_cb(plugin_id(), callback as _, shared(data)) }
}
