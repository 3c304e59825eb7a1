// SPDX-License-Identifier: GPL-2.0-only

//! Bindings to version 7 of QEMU's plugin API, and the callbacks that QEMU makes.
//!
//! The `qemu-plugin` crate stops at version 5. Every callback's user data is the one [`Processor`],
//! which is never freed.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::os::fd::FromRawFd;
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;

use toleo_abi::mark;
use toleo_engine::Access;

use crate::processor::Processor;
use crate::{supervisor, tlb};

type Opaque = *const c_void;
type MemoryInfo = u32;
type Callback = extern "C" fn(&'static Processor);
type CpuCallback = extern "C" fn(c_uint, &'static Processor);
type BlockCallback = unsafe extern "C" fn(Opaque, &'static Processor);
type MemoryCallback = extern "C" fn(c_uint, MemoryInfo, u64, &'static Processor);

const NO_REGISTERS: c_int = 0;
const LOADS: c_int = 1;
const STORES: c_int = 2;
const ADD: c_int = 0;
const LONGEST_INSTRUCTION: usize = 15;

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
        kinds: c_int,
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
    info: MemoryInfo,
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
    let (processor, attention) = supervisor::set_up(unsafe { UnixStream::from_raw_fd(fd.into()) });
    let processor: &'static Processor = Box::leak(Box::new(processor));
    std::thread::spawn(move || supervisor::supervise(processor, attention.as_ref()));
    qemu_plugin_register_vcpu_resume_cb(id, on_resume, processor);
    qemu_plugin_register_atexit_cb(id, on_exit, processor);
    0
}

fn plugin_id() -> u64 {
    *PLUGIN_ID.get().expect("no callback comes before the plugin is installed")
}

/// The boot runs uninstrumented. Starting takes a reset, which only a CPU's thread may ask for.
extern "C" fn on_resume(_cpu: c_uint, processor: &'static Processor) {
    if processor.supervisor.take_start_order() {
        qemu_plugin_reset(plugin_id(), on_reset, processor);
    }
}

/// Runs with every CPU stopped and all translated code dropped.
extern "C" fn on_reset(processor: &'static Processor) {
    processor.start();
    let on_translate = if processor.watch { on_translate } else { on_translate_for_nothing };
    qemu_plugin_register_vcpu_tb_trans_cb(plugin_id(), on_translate, processor);
    qemu_plugin_register_atexit_cb(plugin_id(), on_exit, processor);
    processor.supervisor.started();
}

extern "C" fn on_exit(processor: &'static Processor) {
    processor.supervisor.qemu_is_exiting(processor.engine.last_report());
}

/// # Safety
///
/// `block` is the block that this thread is translating.
unsafe extern "C" fn on_translate(block: Opaque, processor: &'static Processor) {
    // SAFETY: The block, and each of its instructions, is valid until this callback returns. The
    // buffer has the size that is passed with it.
    unsafe {
        let first = qemu_plugin_tb_vaddr(block);
        let on_load: MemoryCallback =
            if is_kernels(first) { on_load::<true> } else { on_load::<false> };
        let (mut last, count) = (first, qemu_plugin_tb_n_insns(block));
        if let Some(counter) = processor.instructions {
            qemu_plugin_register_vcpu_tb_exec_inline_per_vcpu(block, ADD, counter, count as u64);
        }
        for index in 0..count {
            let insn = qemu_plugin_tb_get_insn(block, index);
            let mut bytes = [0; LONGEST_INSTRUCTION];
            let length = qemu_plugin_insn_data(insn, bytes.as_mut_ptr(), bytes.len());
            last = qemu_plugin_insn_vaddr(insn).wrapping_add(length.saturating_sub(1) as u64);
            if let Some(callback) = callback_for(&bytes[..length]) {
                qemu_plugin_register_vcpu_insn_exec_cb(insn, callback, NO_REGISTERS, processor);
            }
            qemu_plugin_register_vcpu_mem_cb(insn, on_load, NO_REGISTERS, LOADS, processor);
            qemu_plugin_register_vcpu_mem_cb(insn, on_store, NO_REGISTERS, STORES, processor);
        }
        processor.fetch(first, last);
    }
}

/// # Safety
///
/// As for [`on_translate`].
unsafe extern "C" fn on_translate_for_nothing(block: Opaque, processor: &'static Processor) {
    extern "C" fn nothing(_: c_uint, _: MemoryInfo, _: u64, _: &'static Processor) {}
    // SAFETY: The block, and each of its instructions, is valid until this callback returns.
    unsafe {
        for index in 0..qemu_plugin_tb_n_insns(block) {
            let insn = qemu_plugin_tb_get_insn(block, index);
            qemu_plugin_register_vcpu_mem_cb(
                insn,
                nothing,
                NO_REGISTERS,
                LOADS | STORES,
                processor,
            );
        }
    }
}

fn callback_for(instruction: &[u8]) -> Option<CpuCallback> {
    let displacement = instruction.strip_prefix(&mark::OPCODE).and_then(|it| it.try_into().ok());
    match displacement.map(u32::from_le_bytes) {
        Some(mark::BEGIN) => Some(on_mark::<true>),
        Some(mark::END) => Some(on_mark::<false>),
        _ => tlb::is_flushed_by(instruction).then_some(on_flush),
    }
}

extern "C" fn on_mark<const BEGIN: bool>(_cpu: c_uint, processor: &'static Processor) {
    processor.mark(BEGIN);
}

extern "C" fn on_flush(cpu: c_uint, processor: &'static Processor) {
    processor.flush_tlb(cpu as usize);
}

extern "C" fn on_load<const BY_KERNEL: bool>(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    if !processor.touch(cpu as usize, MemoryAccess { address, info }, false) {
        on_other_load::<BY_KERNEL>(cpu, info, address, processor);
    }
}

extern "C" fn on_store(cpu: c_uint, info: MemoryInfo, address: u64, processor: &'static Processor) {
    if !processor.touch(cpu as usize, MemoryAccess { address, info }, true) {
        on_other_store(cpu, info, address, processor);
    }
}

// These two take their callers' arguments as they are, so that the hot path needs no stack.

#[inline(never)]
extern "C" fn on_other_load<const BY_KERNEL: bool>(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    let access = MemoryAccess { address, info };
    let kind = if BY_KERNEL && access.size() <= 8 { Access::KernelWord } else { Access::Load };
    processor.access(cpu as usize, access, kind);
}

#[inline(never)]
extern "C" fn on_other_store(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    processor.access(cpu as usize, MemoryAccess { address, info }, Access::Store);
}
