// SPDX-License-Identifier: GPL-2.0-only

//! Bindings to version 7 of QEMU's plugin API.
//!
//! The `qemu-plugin` crate stops at version 5. Every callback's user data is the one [`Processor`],
//! which is never freed.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::marker::PhantomData;
use std::os::fd::FromRawFd;
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;

use crate::callbacks;
use crate::processor::Processor;

type Opaque = *const c_void;
pub(crate) type MemoryInfo = u32;
type Callback = extern "C" fn(&'static Processor);
pub(crate) type CpuCallback = extern "C" fn(c_uint, &'static Processor);
type BlockCallback = extern "C" fn(Block<'_>, &'static Processor);
pub(crate) type MemoryCallback = extern "C" fn(c_uint, MemoryInfo, u64, &'static Processor);

const NO_REGISTERS: c_int = 0;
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

#[expect(improper_ctypes, reason = "QEMU only hands the processor back")]
// SAFETY: These match `qemu-plugin.h`, and QEMU refuses the plugin if its API has another version.
unsafe extern "C" {
    safe fn qemu_plugin_reset(id: u64, done: Callback, data: &'static Processor);
    safe fn qemu_plugin_register_atexit_cb(id: u64, callback: Callback, data: &'static Processor);
    safe fn qemu_plugin_register_vcpu_resume_cb(
        id: u64,
        callback: CpuCallback,
        data: &'static Processor,
    );
    safe fn qemu_plugin_register_vcpu_tb_trans_cb(
        id: u64,
        callback: BlockCallback,
        data: &'static Processor,
    );
    fn qemu_plugin_register_vcpu_insn_exec_cb(
        insn: Opaque,
        callback: CpuCallback,
        flags: c_int,
        data: &'static Processor,
    );
    fn qemu_plugin_register_vcpu_mem_cb(
        insn: Opaque,
        callback: MemoryCallback,
        flags: c_int,
        kinds: Kinds,
        data: &'static Processor,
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
    fn qemu_plugin_translate_vaddr(address: u64, physical: &mut u64) -> bool;
}

#[unsafe(no_mangle)]
static qemu_plugin_version: c_int = 7;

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
        self.address.wrapping_add(self.size() - 1)
    }

    /// The value of a 64-bit access.
    pub(crate) fn value(self) -> u64 {
        // SAFETY: This is the access's callback, on its CPU's thread.
        unsafe { qemu_plugin_mem_get_value(self.info) }.low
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

    pub(crate) fn before_run(&self, callback: CpuCallback, data: &'static Processor) {
        // SAFETY: Its block is being translated.
        unsafe { qemu_plugin_register_vcpu_insn_exec_cb(self.0, callback, NO_REGISTERS, data) }
    }

    pub(crate) fn after(&self, kinds: Kinds, callback: MemoryCallback, data: &'static Processor) {
        // SAFETY: Its block is being translated.
        unsafe { qemu_plugin_register_vcpu_mem_cb(self.0, callback, NO_REGISTERS, kinds, data) }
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

/// # Safety
///
/// `argv` holds `argc` C strings, and `control=FD` names a socket that nothing else owns.
#[unsafe(no_mangle)]
unsafe extern "C" fn qemu_plugin_install(
    id: u64,
    _info: Opaque,
    argc: c_int,
    argv: *const *const c_char,
) -> c_int {
    // SAFETY: There is one argument, by the caller's promise a C string.
    let argument = (argc == 1).then(|| unsafe { CStr::from_ptr(*argv) });
    let fd =
        argument.and_then(|text| text.to_str().ok()?.strip_prefix("control=")?.parse::<u16>().ok());
    let (Some(fd), Ok(())) = (fd, PLUGIN_ID.set(id)) else {
        eprintln!("toleo: the plugin is loaded once, by 'toleo run', with the argument control=FD");
        return -1;
    };
    if (0..32).any(|bit| qemu_plugin_mem_size_shift(1 << bit) != size_log2(1 << bit)) {
        eprintln!("toleo: this QEMU describes an access to a plugin differently from QEMU 11.1");
        return -1;
    }
    // SAFETY: The launcher opened the descriptor for the plugin alone.
    callbacks::install(unsafe { UnixStream::from_raw_fd(fd.into()) });
    0
}

fn plugin_id() -> u64 {
    *PLUGIN_ID.get().expect("no callback comes before the plugin is installed")
}

/// Drops every callback and all translated code, and then calls `done` with the CPUs stopped.
pub(crate) fn reset(done: Callback, data: &'static Processor) {
    qemu_plugin_reset(plugin_id(), done, data);
}

pub(crate) fn at_exit(callback: Callback, data: &'static Processor) {
    qemu_plugin_register_atexit_cb(plugin_id(), callback, data);
}

pub(crate) fn at_resume(callback: CpuCallback, data: &'static Processor) {
    qemu_plugin_register_vcpu_resume_cb(plugin_id(), callback, data);
}

pub(crate) fn at_translation(callback: BlockCallback, data: &'static Processor) {
    qemu_plugin_register_vcpu_tb_trans_cb(plugin_id(), callback, data);
}
