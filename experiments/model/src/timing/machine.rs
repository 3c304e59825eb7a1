//! Deals a sample's windows out to the cores, and runs them.
//!
//! Each core runs a copy of the workload, and each is in another part of it. With several, the first
//! windows only fill the queues, and more follow the last, so that every measured one sees full load.

use toleo_abi::LINES_PER_PAGE;
use toleo_stats::Load;

use super::agenda::{Event, Owner};
use super::cpu::Cpu;
use super::fills::{Fills, Scheme};
use super::measures::Measures;
use super::memory::{Memory, Scale};
use crate::parameters::Parameters;
use crate::pool::Placement;
use crate::sample::{Access, Kind, Pace, Sample, mix};

/// A longer pause leaves the machine just as idle.
const LONGEST_PAUSE_NS: f64 = 1e6;
/// Accesses for each core, before and after the measured ones.
const MARGIN: usize = 256;
/// The least that each of several cores is measured for.
const LEAST: usize = 1024;

/// Copies of the workload start anywhere in so many pages.
const COPY_PAGES: u64 = 1 << 24;

/// One simulation.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub(crate) sample: &'a Sample,
    pub(crate) placement: Placement,
    pub(crate) scheme: Scheme,
    pub(crate) parameters: &'a Parameters,
    /// Which of the sample's version caches those describe.
    pub(crate) cache: usize,
}

#[derive(Default)]
struct Core<'a> {
    cpu: Cpu,
    rest: &'a [Access],
    /// Whether the pause before the first of those is in the core's time.
    has_paused: bool,
    /// Whether an [`Event::Due`] is on its way.
    is_due: bool,
    window_began: f64,
    /// A trace that has fallen behind still gives one request in a clock.
    not_before: f64,
}

struct Machine<'a> {
    parameters: &'a Parameters,
    pace: Pace,
    fills: Fills<'a>,
    cores: Vec<Core<'a>>,
    /// Each with whether it is measured. The next is the last.
    windows: Vec<(&'a [Access], bool)>,
    /// Measured windows and fills that have not ended.
    unfinished: usize,
}

/// The windows in the order in which cores take them, the last first.
fn deal(sample: &Sample, cores: usize) -> Vec<(&[Access], bool)> {
    let mut all: Vec<_> = (0_u64..).zip(sample.windows()).collect();
    if cores == 1 || all.is_empty() {
        return all.into_iter().rev().map(|(_, window)| (window, true)).collect();
    }
    all.sort_by_key(|&(index, _)| mix(index));
    let (count, accesses) = (all.len(), all.iter().map(|it| it.1.len()).sum::<usize>());
    let margin = (cores * MARGIN * count).div_ceil(accesses).max(2 * cores);
    let measured = margin..margin + (cores * LEAST).div_ceil(accesses) * count;
    (0..measured.end + margin)
        .rev()
        .map(|turn| (all[turn % count].1, measured.contains(&turn)))
        .collect()
}

pub(crate) fn simulate(Job { sample, placement, scheme, parameters, cache }: Job<'_>) -> Measures {
    let pace = sample.pace();
    let scale = if pace == Pace::Unknown { Scale::ALONE } else { Scale::of(parameters) };
    let (memory, windows) =
        (Memory::new(parameters, scale, scheme == Scheme::Invisimem), deal(sample, scale.cores));
    let mut machine = Machine {
        parameters,
        pace,
        fills: Fills::new(scheme, parameters, placement, cache, memory, scale.cores),
        cores: (0..scale.cores).map(|_| Core::default()).collect(),
        unfinished: windows.iter().filter(|window| window.1).count(),
        windows,
    };
    machine.run();
    let (mut measures, all, cores) =
        (machine.fills.measures, machine.fills.memory.capacity, scale.cores as f64);
    measures.capacity = Load {
        ddr: all.ddr / cores,
        cxl_memory: all.cxl_memory / cores,
        cxl_toleo: all.cxl_toleo / cores,
    };
    measures
}

impl Machine<'_> {
    fn run(&mut self) {
        (0..self.cores.len()).for_each(|core| self.go_on(0.0, core as u16));
        let mut now = 0.0;
        while self.unfinished > 0 {
            let (channel, step_at) = self.fills.memory.next_step();
            if step_at < self.fills.agenda.next_time() {
                self.fills.memory.step(&mut self.fills.agenda, channel);
                continue;
            }
            let (time, event) =
                self.fills.agenda.take().expect("what is unfinished waits for an event");
            now = time.max(now);
            self.handle(now, event);
        }
        // A core that is alone has not ended before its last fill has.
        if let [only] = &self.cores[..] {
            self.fills.measures.time += now - only.window_began.min(now);
        }
    }

    fn handle(&mut self, now: f64, event: Event) {
        let core = match event {
            Event::Arrived(owner) => return self.fills.arrive(now, owner),
            Event::AtPool(tag) => {
                self.fills.memory.submit(&mut self.fills.agenda, now, tag);
                return;
            }
            Event::Admitted(core, owner) => {
                if let (Pace::Clocks, Owner::Fill(fill)) = (self.pace, owner) {
                    self.fills.restart(now, fill);
                }
                if self.pace == Pace::Clocks {
                    self.cores[usize::from(core)].not_before = now + self.parameters.ddr.clock_ns();
                }
                self.fills.unadmitted[usize::from(core)] -= 1;
                core
            }
            Event::Retired(slot) => {
                let (core, was_measured) = self.fills.retire(slot);
                self.cores[usize::from(core)].cpu.end_miss(slot, now);
                self.unfinished -= usize::from(was_measured);
                core
            }
            Event::Due(core) => {
                self.cores[usize::from(core)].is_due = false;
                core
            }
        };
        self.go_on(now, core);
    }

    /// Ends a core's window, and gives it the next. False if there is none.
    fn next_window(&mut self, now: f64, index: usize) -> bool {
        // A copy's place goes with the window and not the core, so that all schemes see the same.
        if self.cores.len() > 1 {
            self.fills.offsets[index] =
                mix(self.windows.len() as u64) % COPY_PAGES * LINES_PER_PAGE as u64;
        }
        let core = &mut self.cores[index];
        if std::mem::take(&mut self.fills.is_measured[index]) {
            self.fills.measures.time += now - core.window_began;
            (core.window_began, self.unfinished) = (now, self.unfinished - 1);
        }
        let Some((window, is_measured)) = self.windows.pop() else { return false };
        (core.rest, core.window_began, self.fills.is_measured[index]) = (window, now, is_measured);
        true
    }

    /// Adds the pause before an access to its core's time.
    fn pause(&mut self, index: usize, access: &Access) {
        let (Parameters { processor, ddr, .. }, gap) = (self.parameters, f64::from(access.gap));
        let (instructions, ns) = match self.pace {
            Pace::Instructions => (gap, processor.time_of(gap)),
            Pace::Clocks => (0.0, gap * ddr.clock_ns()),
            Pace::Unknown => (0.0, 0.0),
        };
        let shortened = if ns > LONGEST_PAUSE_NS { LONGEST_PAUSE_NS / ns } else { 1.0 };
        self.cores[index].cpu.advance(instructions * shortened, ns * shortened);
        if self.fills.is_measured[index] {
            let measures = &mut self.fills.measures;
            measures.accesses += u64::from(access.kind.is_of_data());
            measures.unstalled += ns;
            measures.time += ns * (1.0 - shortened);
        }
    }

    /// Issues a core's accesses until it has to wait.
    fn go_on(&mut self, now: f64, core: u16) {
        let (index, processor) = (usize::from(core), &self.parameters.processor);
        while !self.cores[index].is_due && self.fills.unadmitted[index] == 0 {
            let Some((access, rest)) = self.cores[index].rest.split_first() else {
                if self.next_window(now, index) { continue } else { return }
            };
            if !std::mem::replace(&mut self.cores[index].has_paused, true) {
                self.pause(index, access);
            }
            let (Core { cpu, is_due, not_before, .. }, is_fill) =
                (&mut self.cores[index], matches!(access.kind, Kind::Fill { .. }));
            let may_issue = match self.pace {
                Pace::Instructions => {
                    cpu.enters_window(processor)
                        && !(is_fill && cpu.outstanding() as f64 >= processor.outstanding_misses)
                }
                Pace::Clocks => cpu.enters_window(processor),
                Pace::Unknown => cpu.enters_window(processor) && cpu.outstanding() == 0,
            };
            if !may_issue {
                return;
            }
            let due = if access.kind.is_of_data() { cpu.time.max(*not_before) } else { cpu.time };
            if due > now {
                *is_due = true;
                return self.fills.agenda.add(due, Event::Due(core));
            }
            // A trace's requests keep their own times, and catch up after a wait.
            if self.pace != Pace::Clocks {
                cpu.time = now;
            } else if access.kind.is_of_data() {
                *not_before = now + self.parameters.ddr.clock_ns();
            }
            if is_fill {
                cpu.begin_miss(self.fills.begin(now, core, access));
                self.unfinished += usize::from(self.fills.is_measured[index]);
            } else if self.fills.concerns(access.kind) {
                self.fills.post(now, core, access);
            }
            (self.cores[index].rest, self.cores[index].has_paused) = (rest, false);
        }
    }
}
