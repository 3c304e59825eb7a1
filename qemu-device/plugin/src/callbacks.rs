// SPDX-License-Identifier: GPL-2.0-only

//! What QEMU calls, and when.

use std::ffi::c_uint;
use std::os::unix::net::UnixStream;

use toleo_abi::mark;
use toleo_engine::Access;

use crate::processor::Processor;
use crate::qemu::{self, Block, CpuCallback, Kinds, MemoryAccess, MemoryCallback, MemoryInfo};
use crate::{supervisor, tlb};

/// QEMU has loaded the plugin. `control` leads to the launcher.
pub(crate) fn install(control: UnixStream) {
    let (processor, attention) = supervisor::set_up(control);
    let processor: &'static Processor = Box::leak(Box::new(processor));
    std::thread::spawn(move || supervisor::supervise(processor, attention.as_ref()));
    qemu::at_resume(on_resume, processor);
    qemu::at_exit(on_exit, processor);
}

/// The boot runs uninstrumented. Starting takes a reset, which only a CPU's thread may ask for.
extern "C" fn on_resume(_cpu: c_uint, processor: &'static Processor) {
    if processor.supervisor.take_start_order() {
        qemu::reset(on_reset, processor);
    }
}

/// Runs with every CPU stopped and all translated code dropped.
extern "C" fn on_reset(processor: &'static Processor) {
    processor.start();
    let on_translate = if processor.watch { on_translate } else { on_translate_for_nothing };
    qemu::at_translation(on_translate, processor);
    qemu::at_exit(on_exit, processor);
    processor.supervisor.started();
}

extern "C" fn on_exit(processor: &'static Processor) {
    processor.supervisor.qemu_is_exiting(processor.engine.last_report());
}

extern "C" fn on_translate(block: Block<'_>, processor: &'static Processor) {
    let first = block.address();
    let on_load: MemoryCallback =
        if qemu::is_kernels(first) { on_load::<true> } else { on_load::<false> };
    if let Some(counter) = processor.instructions {
        block.count_in(counter);
    }
    let (mut last, mut buffer) = (first, [0; qemu::LONGEST_INSTRUCTION]);
    for instruction in block.instructions() {
        let bytes = instruction.bytes(&mut buffer);
        last = instruction.address().wrapping_add(bytes.len().saturating_sub(1) as u64);
        if let Some(callback) = callback_for(bytes) {
            instruction.before_run(callback, processor);
        }
        instruction.after(Kinds::Loads, on_load, processor);
        instruction.after(Kinds::Stores, on_store, processor);
    }
    processor.fetch(first, last);
}

extern "C" fn on_translate_for_nothing(block: Block<'_>, processor: &'static Processor) {
    extern "C" fn nothing(_: c_uint, _: MemoryInfo, _: u64, _: &'static Processor) {}
    for instruction in block.instructions() {
        instruction.after(Kinds::Both, nothing, processor);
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
