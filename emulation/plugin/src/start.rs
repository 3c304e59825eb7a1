// SPDX-License-Identifier: GPL-2.0-only

//! From an unwatched guest to a protected one.
//!
//! That takes a reset of the plugin, which drops all callbacks and all translated code. Only a
//! CPU's thread may ask for one, and it comes when that CPU has ended its block of instructions.

use std::ffi::c_int;
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, MutexGuard, PoisonError};

use toleo_engine::Stop;
use toleo_engine::control::Event;

use crate::clock::{Clock, unwatched};
use crate::cores::{self, Cores};
use crate::processor::Processor;
use crate::qemu::{self, Block, Vcpu};
use crate::{callbacks, setup, supervisor, x86};

/// The parts that a run has.
struct Plugin {
    processor: &'static Processor,
    cores: Option<&'static Cores>,
    clock: Option<&'static Clock>,
}

fn forever<T>(part: T) -> &'static T {
    Box::leak(Box::new(part))
}

/// QEMU has loaded the plugin. `control` leads to the launcher.
pub(crate) fn install(control: UnixStream) {
    let (processor, setup, attention) = setup::set_up(control);
    let processor = processor.install();
    let clock = Clock::new(processor, &setup).map_err(Stop::Failed);
    let clock = processor.check(clock).map(forever);
    let cores = Cores::install(processor, clock, &setup);
    let plugin = forever(Plugin { processor, cores, clock });
    std::thread::spawn(move || supervisor::supervise(processor, attention.as_ref()));
    qemu::at_interrupt(on_interrupt, plugin);
    if processor.at_mark || clock.is_some() {
        qemu::at_translation(on_translate, plugin);
    }
    if let Some(clock) = clock {
        clock.take_over();
    }
    qemu::at_exit(on_exit, processor);
}

/// Init's timers bring interrupts, however the kernel idles.
extern "C" fn on_interrupt(cpu: Vcpu<'_>, _: c_int, _: u64, _: u64, plugin: &'static Plugin) {
    let Plugin { processor, clock, .. } = plugin;
    cpu.introduce();
    if !processor.launcher.take_start_order() {
        return;
    }
    clock.inspect(|clock| clock.has_booted());
    if processor.at_mark {
        *early_marks() = Some(Vec::new());
        processor.launcher.send(&Event::Waiting);
    } else {
        qemu::reset(start, plugin);
    }
}

/// The marks that have run since the first that began a region: true for those that begin one.
/// `None` until they are waited for.
fn early_marks() -> MutexGuard<'static, Option<Vec<bool>>> {
    static MARKS: Mutex<Option<Vec<bool>>> = Mutex::new(None);
    MARKS.lock().unwrap_or_else(PoisonError::into_inner)
}

extern "C" fn on_translate(block: Block<'_>, plugin: &'static Plugin) {
    if let Some(clock) = plugin.clock {
        unwatched::count(&block, clock);
    }
    let mut buffer = [0; qemu::LONGEST_INSTRUCTION];
    for instruction in block.instructions().filter(|_| plugin.processor.at_mark) {
        if let Some(begin) = x86::mark(instruction.bytes(&mut buffer)) {
            instruction.before_run(if begin { on_mark::<true> } else { on_mark::<false> }, plugin);
        }
    }
}

extern "C" fn on_mark<const BEGIN: bool>(_: Vcpu<'_>, plugin: &'static Plugin) {
    let Some(marks) = &mut *early_marks() else { return };
    if BEGIN && marks.is_empty() {
        qemu::reset(start, plugin);
    }
    if BEGIN || !marks.is_empty() {
        marks.push(BEGIN);
    }
}

/// Runs with every CPU stopped.
extern "C" fn start(&Plugin { processor, cores, clock }: &'static Plugin) {
    processor.start();
    cores.map_or_else(|| callbacks::watch(processor), cores::watch);
    if let Some(clock) = clock {
        clock.start();
    }
    qemu::at_exit(on_exit, processor);
    processor.launcher.send(&Event::Started);
    early_marks().take().into_iter().flatten().for_each(|begin| processor.mark(begin));
}

/// Sends the figures, and leaves it to QEMU's exit status to say why it ended.
extern "C" fn on_exit(processor: &'static Processor) {
    processor.launcher.send(&Event::Progress(processor.engine.last_report()));
}
