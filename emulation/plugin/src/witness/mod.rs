// SPDX-License-Identifier: GPL-2.0-only

//! Says who made an access that the engine refuses, and who had freed its frame.

mod frees;
mod stack;

use std::sync::{LazyLock, Mutex, PoisonError};

use foldhash::HashSet;
use toleo_abi::Pfn;
use toleo_abi::doorbell::{self, Downgrade};
use toleo_counters::{Freer, Violation};
use toleo_engine::{Cause, GuestRam, MemoryMap, Stop};
use toleo_postmortem::{Ram, Symbols};

use self::frees::Frees;
pub(crate) use self::stack::Stack;

/// The most places whose loads of freed frames are listed.
const MOST_LISTED: usize = 100;
/// Loads come from the same place if so many of their callers agree.
const CALLERS_OF_A_PLACE: usize = 2;

/// What a CPU was doing when it asked for a line.
pub(crate) struct Scene {
    pub(crate) cpu: Option<u32>,
    pub(crate) instruction: u64,
    pub(crate) stack: Stack,
}

pub(crate) struct Witness {
    pub(crate) ram: GuestRam,
    frees: Frees,
    symbols: LazyLock<Option<Symbols>, Box<dyn FnOnce() -> Option<Symbols> + Send>>,
    listed: Mutex<HashSet<[u64; 1 + CALLERS_OF_A_PLACE]>>,
}

impl Witness {
    /// `ram` and `file` are the same memory.
    pub(crate) fn new(ram: GuestRam, file: Ram, map: MemoryMap) -> Self {
        Self {
            ram,
            frees: Frees::new(Pfn::containing(map.end()).0 as usize),
            symbols: LazyLock::new(Box::new(|| Symbols::read(file))),
            listed: Mutex::default(),
        }
    }

    /// A CPU is about to ring the doorbell with this value.
    pub(crate) fn note_ring(&self, value: u64, cpu: u32, stack: impl FnOnce() -> Stack) {
        let frees = |it: &Downgrade| it.wants(doorbell::UV_UPDATE | doorbell::RESET);
        if let Some(request) = Downgrade::from_raw(value).filter(frees) {
            self.frees.note(request.frames(), cpu, &stack());
        }
    }

    /// `None` unless the stop is the kill switch.
    pub(crate) fn describe(&self, stop: &Stop, scene: Option<&Scene>) -> Option<Violation> {
        let mut violation = stop.violation()?;
        if let Some(Scene { cpu, instruction, stack }) = scene {
            (violation.cpu, violation.instruction) = (*cpu, Some(*instruction));
            violation.symbol = self.symbols.as_ref().and_then(|it| it.name(*instruction));
            violation.callers = self.callers(stack);
        }
        if let Stop::Violation { address, cause: Cause::Freed } = *stop {
            let freer = |(cpu, stack)| Freer { cpu, callers: past_the_hook(self.callers(&stack)) };
            violation.freed_by = self.frees.of(Pfn::containing(address)).map(freer);
        }
        Some(violation)
    }

    /// Describes a load that was let through, if it is the first from its place.
    pub(crate) fn describe_once(&self, address: u64, scene: &Scene) -> Option<Violation> {
        let mut place = [scene.instruction; 1 + CALLERS_OF_A_PLACE];
        place[1..].iter_mut().zip(scene.stack.addresses()).for_each(|(to, from)| *to = *from);
        let mut listed = self.listed.lock().unwrap_or_else(PoisonError::into_inner);
        let is_new = listed.len() < MOST_LISTED && listed.insert(place);
        let stop = is_new.then_some(Stop::Violation { address, cause: Cause::Freed })?;
        self.describe(&stop, Some(scene))
    }

    fn callers(&self, stack: &Stack) -> Vec<String> {
        let (symbols, doubt) = (self.symbols.as_ref(), if stack.is_guessed { "? " } else { "" });
        let calls = stack.addresses().iter().copied();
        let calls = calls.filter(|&it| symbols.is_none_or(|symbols| symbols.follows_a_call(it)));
        let name = |address| {
            let name = symbols.and_then(|it| it.name_of_return(address));
            format!("{doubt}{}", name.unwrap_or_else(|| format!("{address:#x}")))
        };
        calls.map(name).collect()
    }
}

/// Every free's stack begins with the driver's hook and the tracepoint, which tell nothing.
fn past_the_hook(mut callers: Vec<String>) -> Vec<String> {
    const LONGEST_HOOK: usize = 6;
    let is_hook = |it: &String| it.ends_with(" [toleo]") || it.contains("__traceiter_");
    let last = callers[..callers.len().min(LONGEST_HOOK)].iter().rposition(is_hook);
    callers.split_off(last.map_or(0, |last| last + 1))
}
