// SPDX-License-Identifier: GPL-2.0-only

//! Bindings to version 7 of QEMU's plugin API.
//!
//! The `qemu-plugin` crate stops at version 5. A callback's user data is a `&'static T`.

pub(crate) mod state;

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::marker::PhantomData;
use std::sync::OnceLock;

type Opaque = *const c_void;
pub(crate) type MemoryInfo = u32;
type Callback<T> = extern "C" fn(&'static T);
pub(crate) type CpuCallback<T> = extern "C" fn(c_uint, &'static T);
type InterruptCallback<T> = extern "C" fn(c_uint, c_int, u64, u64, &'static T);
type BlockCallback<T> = extern "C" fn(Block<'_>, &'static T);
pub(crate) type MemoryCallback<T> = extern "C" fn(c_uint, MemoryInfo, u64, &'static T);

const NO_REGISTERS: c_int = 0;
const READS_REGISTERS: c_int = 1;
const INTERRUPTS: c_int = 1;
const EXCEPTIONS: c_int = 2;
const ADD: c_int = 0;
pub(crate) const LONGEST_INSTRUCTION: usize = 15;

/// The accesses that a callback is for.
#[repr(C)]
pub(crate) enum Kinds {
    Loads = 1,
    Stores = 2,
    Both = 3,
}

#[repr(C)]
struct MemoryValue {
    width: c_int,
    low: u64,
    high: u64,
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
        data: Opaque,
    );
    fn qemu_plugin_register_vcpu_tb_exec_inline_per_vcpu(
        block: Opaque,
        operation: c_int,
        counter: Counter,
        amount: u64,
    );
    safe fn qemu_plugin_scoreboard_new(element_size: usize) -> usize;
    fn qemu_plugin_u64_sum(counter: Counter) -> u64;
    fn qemu_plugin_tb_n_insns(block: Opaque) -> usize;
    fn qemu_plugin_tb_vaddr(block: Opaque) -> u64;
    fn qemu_plugin_tb_get_insn(block: Opaque, index: usize) -> Opaque;
    fn qemu_plugin_insn_data(insn: Opaque, buffer: *mut u8, size: usize) -> usize;
    fn qemu_plugin_insn_vaddr(insn: Opaque) -> u64;
    safe fn qemu_plugin_mem_size_shift(info: MemoryInfo) -> c_uint;
    fn qemu_plugin_mem_get_value(info: MemoryInfo) -> MemoryValue;
    fn qemu_plugin_get_hwaddr(info: MemoryInfo, address: u64) -> Opaque;
    fn qemu_plugin_hwaddr_phys_addr(hwaddr: Opaque) -> u64;
    fn qemu_plugin_hwaddr_device_name(hwaddr: Opaque) -> *const c_char;
    fn qemu_plugin_translate_vaddr(address: u64, physical: &mut u64) -> bool;
}

/// QEMU hands this back to a callback on any thread, at any time.
fn shared<T: Sync>(data: &'static T) -> Opaque {
    std::ptr::from_ref(data).cast()
}

static PLUGIN_ID: OnceLock<u64> = OnceLock::new();

/// A load or store that has just happened. It exists only within its callback.
#[derive(Clone, Copy)]
pub(crate) struct MemoryAccess {
    pub(crate) address: u64,
    pub(crate) info: MemoryInfo,
}

/// `qemu_plugin_mem_size_shift` without the call. The plugin loads only where the two agree.
#[inline]
const fn size_log2(info: MemoryInfo) -> u32 {
    info >> 5 & 7
}

impl MemoryAccess {
    #[inline]
    pub(crate) fn size(self) -> u64 {
        1 << size_log2(self.info)
    }

    /// The address of its last byte.
    #[inline]
    pub(crate) fn last(self) -> u64 {
        /// By the description's low byte, which spares a shift and a mask.
        const AFTER_FIRST: [u8; 256] = {
            let (mut table, mut info) = ([0; 256], 0);
            while info < table.len() {
                table[info] = (1 << size_log2(info as MemoryInfo)) - 1;
                info += 1;
            }
            table
        };
        self.address.wrapping_add(AFTER_FIRST[usize::from(self.info as u8)].into())
    }

    /// The value of a 64-bit access.
    pub(crate) fn value(self) -> u64 {
        // SAFETY: This is the access's callback, on its CPU's thread.
        unsafe { qemu_plugin_mem_get_value(self.info) }.low
    }

    /// Whether all that it moved was zeros.
    pub(crate) fn is_of_zeros(self) -> bool {
        // SAFETY: This is the access's callback, on its CPU's thread.
        let MemoryValue { low, high, .. } = unsafe { qemu_plugin_mem_get_value(self.info) };
        match self.size() {
            16 => low | high == 0,
            size => low << (64 - 8 * size) == 0,
        }
    }

    /// Whether it went to registers that have this name in QEMU.
    pub(crate) fn reaches(self, name: &CStr) -> bool {
        // SAFETY: This is the access's callback. Any handle, even null, has a static name.
        name == unsafe {
            let hwaddr = qemu_plugin_get_hwaddr(self.info, self.address);
            CStr::from_ptr(qemu_plugin_hwaddr_device_name(hwaddr))
        }
    }

    /// The physical address of one of the access's bytes.
    pub(crate) fn translate(self, address: u64) -> Option<u64> {
        // SAFETY: This is the access's callback, so its pages are in the TLB that QEMU looks in.
        let hwaddr = unsafe { qemu_plugin_get_hwaddr(self.info, address) };
        if hwaddr.is_null() {
            return walk_page_table(address);
        }
        // SAFETY: QEMU has just returned the handle, on this thread.
        Some(unsafe { qemu_plugin_hwaddr_phys_addr(hwaddr) })
    }
}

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

    pub(crate) fn after<T: Sync>(
        &self,
        kinds: Kinds,
        callback: MemoryCallback<T>,
        data: &'static T,
    ) {
        let data = shared(data);
        // SAFETY: Its block is being translated, and the callback has the type that QEMU calls.
        unsafe {
            qemu_plugin_register_vcpu_mem_cb(self.0, callback as _, NO_REGISTERS, kinds, data)
        }
    }
}

pub(crate) fn is_kernels(virtual_address: u64) -> bool {
    virtual_address >> 63 == 1
}

/// Translates an address of the CPU whose callback is running.
pub(crate) fn walk_page_table(address: u64) -> Option<u64> {
    let mut physical = 0;
    // SAFETY: Only callbacks on a CPU's thread lead here.
    unsafe { qemu_plugin_translate_vaddr(address, &mut physical) }.then_some(physical)
}

/// Says which plugin this is. False if it has been loaded before.
pub(crate) fn set_id(id: u64) -> bool {
    PLUGIN_ID.set(id).is_ok()
}

/// Whether QEMU keeps an access's size where [`MemoryAccess`] looks for it.
pub(crate) fn describes_accesses_as_expected() -> bool {
    (0..32).all(|bit| qemu_plugin_mem_size_shift(1 << bit) == size_log2(1 << bit))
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
