// SPDX-License-Identifier: GPL-2.0-only

//! Makes the model's time the guest's.
//!
//! That time moves in two ways. A CPU that runs [catches up](Clock::catch_up) every few microseconds
//! and whenever it looks at the time: it hands over what it has done, and fires the timers that are
//! due. While every CPU sleeps, a thread lets time pass at the host's pace, up to the next timer.
//!
//! While a lone CPU is far from its next timer, a third thread times one quantum while it runs the
//! next. It looks at the time only when that thread has done, so the host's pace changes nothing.
//!
//! QEMU's big lock is always taken before the timeline's, and that before the engine's.

mod face;
mod pages;
mod relay;
mod requests;
mod sleep;
pub(crate) mod unwatched;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::sync::{Condvar, Mutex, MutexGuard, Once, PoisonError};
use std::time::Duration;

use toleo_abi::{LineAddr, set_bits};
use toleo_engine::control::{CoreSetup, Setup};
use toleo_engine::{Step, Stop};
use toleo_timing::{Parameters, PoolStart, Timeline, scheme_named};

use self::pages::Pages;
use self::relay::Relay;
use self::requests::Requests;
use crate::processor::Processor;
use crate::qemu::internals::{Internals, Locked};
use crate::qemu::{self, Counter, Vcpu};

/// How far a CPU may run before it catches up again.
#[derive(Clone, Copy)]
pub(crate) struct Quantum {
    /// The time of its instructions.
    pub(crate) ns: f64,
    /// Its misses, whose time is not known until then.
    pub(crate) misses: u32,
}

const SHORT: Quantum = Quantum { ns: 5000.0, misses: 32 };
/// Several CPUs wait for each other after each quantum, so theirs are longer.
const SHARED: Quantum = Quantum { ns: 5000.0, misses: 256 };
/// For a lone CPU whose next timer is more than [`FAR_NS`] away.
const LONG: Quantum = Quantum { ns: 50_000.0, misses: 1024 };
/// Two long quanta in which each miss waits 300 ns for the last.
const FAR_NS: i64 = 700_000;
/// A CPU that is ahead runs one more block after this long, because the one that it waits for may be
/// waiting, inside QEMU, for all others to end their blocks.
const PATIENCE: Duration = Duration::from_millis(5);
const REMEDY: &str = "use the toolbox's QEMU, or leave out '--clock model'";

/// How far a CPU must let time come before it goes on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Until {
    /// To its own last instruction, because it is about to look at the time.
    Now,
    /// To where it caught up last, so that several CPUs can run at once.
    LastTime,
    /// The same, at the end of a quantum in which it has not used a device.
    Whenever,
}

struct State {
    timeline: Timeline,
    pages: Pages,
    steps: Vec<Step>,
    has_started: bool,
    /// CPUs that wait for others.
    waiting: usize,
    /// Whether each CPU's thread is in QEMU's wait for work.
    is_halted: Vec<bool>,
    /// How often the last CPU has fallen asleep.
    sleeps: u64,
}

pub(crate) struct Clock {
    processor: &'static Processor,
    parameters: Parameters,
    cpus: usize,
    qemu: Internals,
    state: Mutex<State>,
    has_moved: Condvar,
    is_asleep: Condvar,
    /// When the next timer was due at the last look.
    deadline: AtomicI64,
    relay: Relay,
    requests: Requests,
    /// Each CPU's instructions, until protection starts.
    unwatched: Counter,
    is_booting: AtomicBool,
}

impl Clock {
    /// `None` if the guest keeps the host's time.
    pub(crate) fn new(
        processor: &'static Processor,
        setup: &Setup,
    ) -> Result<Option<Self>, String> {
        let Some(CoreSetup { parameters, clock: Some(scheme) }) = &setup.cores else {
            return Ok(None);
        };
        let scheme =
            scheme_named(scheme).ok_or_else(|| format!("the model has no scheme {scheme}"))?;
        let qemu = Internals::find().map_err(|name| {
            format!("this QEMU does not export {name}, which it does when it is built with modules, so its clock cannot follow the model: {REMEDY}")
        })?;
        let pool =
            processor.engine.map().pool().map(|it| PoolStart(LineAddr::containing(it.start)));
        let cpus = setup.geometry.cpus;
        Ok(Some(Self {
            processor,
            parameters: *parameters,
            cpus,
            qemu,
            state: Mutex::new(State {
                timeline: Timeline::new(parameters, scheme, cpus, pool),
                pages: Pages::default(),
                steps: Vec::new(),
                has_started: false,
                waiting: 0,
                is_halted: vec![true; cpus],
                sleeps: 0,
            }),
            has_moved: Condvar::new(),
            is_asleep: Condvar::new(),
            deadline: AtomicI64::new(0),
            relay: Relay::default(),
            requests: Requests::default(),
            unwatched: Counter::new(),
            is_booting: AtomicBool::new(true),
        }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has QEMU follow this clock from its first instruction on.
    pub(crate) fn take_over(&'static self) {
        qemu::at_first_run(on_first_run, self);
        self.watch_sleep();
        let figures =
            || Some(self.state()).filter(|it| it.has_started).map(|it| it.timeline.figures());
        self.processor.launcher.clock.get_or_init(|| Box::new(figures));
    }

    pub(crate) fn has_booted(&self) {
        self.is_booting.store(false, Relaxed);
    }

    /// Protection has started, which has dropped every callback. The CPUs are stopped.
    pub(crate) fn start(&'static self) {
        self.watch_sleep();
        let mut state = self.state();
        state.has_started = true;
        state.timeline.open_accounts();
        self.processor.engine.take_steps(&mut state.steps);
        if self.cpus == 1 {
            std::thread::spawn(|| {
                self.relay.serve(|steps| self.advance(&mut self.state(), 0, steps))
            });
        }
    }

    /// Shows the time, and tells those who wait for it.
    fn publish(&self, state: &State) {
        face::show(state.timeline.now(), self.parameters.processor.ghz);
        if state.waiting > 0 {
            self.has_moved.notify_all();
        }
    }

    fn advance(&self, state: &mut State, cpu: usize, steps: &[Step]) {
        steps.iter().for_each(|&step| state.timeline.step(step, &mut state.pages));
        state.timeline.catch_up(cpu);
        self.publish(state);
    }

    fn until_deadline(&self) -> i64 {
        self.deadline.load(Relaxed).saturating_sub(face::nanoseconds())
    }

    /// Moves time on by what a CPU has put into the journal.
    pub(crate) fn catch_up(&self, cpu: Vcpu<'_>, until: Until) -> Quantum {
        if self.cpus == 1 {
            self.relay.settle();
            if until == Until::Whenever {
                self.run_timers(&self.qemu.lock());
                if self.until_deadline() > FAR_NS {
                    self.relay.hand_over(|steps| self.processor.engine.take_steps(steps));
                    return LONG;
                }
            }
        }
        let (mut state, cpu) = (self.state(), cpu.index());
        state.is_halted[cpu] = false;
        let mut steps = std::mem::take(&mut state.steps);
        if state.has_started {
            self.processor.engine.take_steps(&mut steps);
        }
        self.advance(&mut state, cpu, &steps);
        state.steps = steps;
        let is_ahead =
            |state: &mut State| state.timeline.lead(cpu) > usize::from(until != Until::Now);
        if is_ahead(&mut state) {
            state.waiting += 1;
            let waited = self.has_moved.wait_timeout_while(state, PATIENCE, is_ahead);
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
            state.waiting -= 1;
        }
        let is_still_ahead = is_ahead(&mut state);
        drop(state);
        if until != Until::Now || self.until_deadline() <= 0 {
            self.run_timers(&self.qemu.lock());
        }
        match self.cpus {
            1 => Quantum { ns: SHORT.ns.min(self.until_deadline() as f64), ..SHORT },
            _ if is_still_ahead => Quantum { ns: 0.0, ..SHARED },
            _ => SHARED,
        }
    }

    /// Returns the nanoseconds until the next timer. Time then waits for each CPU that has been woken,
    /// however long the host takes to run its thread.
    fn run_timers(&self, qemu: &Locked<'_>) -> Option<u64> {
        let left = qemu.run_timers();
        let deadline =
            left.map_or(i64::MAX, |left| face::nanoseconds().saturating_add_unsigned(left));
        self.deadline.store(deadline, Relaxed);
        if self.cpus > 1 {
            self.wake_cpus(qemu, &mut self.state());
        }
        left
    }

    /// Time waits for a halted CPU for as long as it has a reason to wake. That reason may go before
    /// its thread has seen it, and QEMU then calls nothing back.
    fn wake_cpus(&self, qemu: &Locked<'_>, state: &mut State) {
        // Those that wake come first, so that time does not pass them by.
        let mut asleep = 0_u64;
        for cpu in 0..self.cpus {
            if state.is_halted[cpu] && qemu.stays_asleep(cpu) {
                asleep |= u64::from(state.timeline.is_awake(cpu)) << cpu;
            } else {
                state.timeline.wake(cpu);
            }
        }
        set_bits(asleep).for_each(|cpu| state.timeline.halt(cpu));
        self.publish(state);
    }

    /// A CPU has used a device's register, which may have given that device requests.
    pub(crate) fn pay_for_register(&self, cpu: Vcpu<'_>) {
        self.relay.settle();
        self.state().timeline.wait_for_host(cpu.index(), self.parameters.io.register_ns);
        self.pay_for_requests(cpu);
    }

    fn pay_for_requests(&self, cpu: Vcpu<'_>) {
        let ns = self.requests.wait(cpu, &self.qemu) as f64 * self.parameters.io.request_ns;
        self.state().timeline.wait_for_host(cpu.index(), ns);
    }
}

extern "C" fn on_first_run(_: Vcpu<'_>, clock: &'static Clock) {
    static FIRST: Once = Once::new();
    FIRST.call_once(|| {
        if !clock.qemu.lock().replace_clocks(face::nanoseconds, face::ticks) {
            let why = format!(
                "this QEMU's accelerator keeps a clock of its own, as it does under -icount, so that cannot follow the model: {REMEDY}"
            );
            clock.processor.check::<()>(Err(Stop::Failed(why)));
        }
        clock.qemu.spawn(|| clock.keep_time());
    });
}
