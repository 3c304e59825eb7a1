// SPDX-License-Identifier: GPL-2.0-only

//! From an unwatched guest to a protected one.
//!
//! That takes a reset of the plugin, which drops all callbacks and all translated code. Only a
//! CPU's thread may ask for one, and it comes when that CPU has ended its block of instructions.

use std::ffi::{c_int, c_uint};
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, MutexGuard, PoisonError};

use toleo_engine::control::Event;

use crate::processor::Processor;
use crate::qemu::{self, Block};
use crate::{callbacks, setup, supervisor, x86};

/// QEMU has loaded the plugin. `control` leads to the launcher.
pub(crate) fn install(control: UnixStream) {
    let (processor, attention) = setup::set_up(control);
    let processor: &'static Processor = Box::leak(Box::new(processor));
    std::thread::spawn(move || supervisor::supervise(processor, attention.as_ref()));
    qemu::at_interrupt(on_interrupt, processor);
    if processor.at_mark {
        qemu::at_translation(find_marks, processor);
    }
    qemu::at_exit(on_exit, processor);
}

/// Init's timers bring interrupts, however the kernel idles.
extern "C" fn on_interrupt(_: c_uint, _: c_int, _: u64, _: u64, processor: &'static Processor) {
    if !processor.launcher.take_start_order() {
        return;
    }
    if processor.at_mark {
        *early_marks() = Some(Vec::new());
        processor.launcher.send(&Event::Waiting);
    } else {
        qemu::reset(start, processor);
    }
}

/// The marks that have run since the first that began a region: true for those that begin one.
/// `None` until they are waited for.
fn early_marks() -> MutexGuard<'static, Option<Vec<bool>>> {
    static MARKS: Mutex<Option<Vec<bool>>> = Mutex::new(None);
    MARKS.lock().unwrap_or_else(PoisonError::into_inner)
}

extern "C" fn find_marks(block: Block<'_>, processor: &'static Processor) {
    let mut buffer = [0; qemu::LONGEST_INSTRUCTION];
    for instruction in block.instructions() {
        if let Some(begin) = x86::mark(instruction.bytes(&mut buffer)) {
            instruction
                .before_run(if begin { on_mark::<true> } else { on_mark::<false> }, processor);
        }
    }
}

extern "C" fn on_mark<const BEGIN: bool>(_: c_uint, processor: &'static Processor) {
    let Some(marks) = &mut *early_marks() else { return };
    if BEGIN && marks.is_empty() {
        qemu::reset(start, processor);
    }
    if BEGIN || !marks.is_empty() {
        marks.push(BEGIN);
    }
}

/// Runs with every CPU stopped.
extern "C" fn start(processor: &'static Processor) {
    processor.start();
    callbacks::watch(processor);
    qemu::at_exit(on_exit, processor);
    processor.launcher.send(&Event::Started);
    early_marks().take().into_iter().flatten().for_each(|begin| processor.mark(begin));
}

/// Sends the figures, and leaves it to QEMU's exit status to say why it ended.
extern "C" fn on_exit(processor: &'static Processor) {
    processor.launcher.send(&Event::Progress(processor.engine.last_report()));
}
