//! A guest's time: the machine, fed with all that the guest's CPUs do while they do it.
//!
//! The machine cannot pass a moment until every CPU that runs has said what it does up to then. So
//! its time is that of the CPU which is furthest behind, and never runs backwards.

use toleo_abi::{Format, LineAddr, Pfn};
use toleo_journal::{Demand, Step};
use toleo_stats::{Clock, Spent};

use crate::access::{Access, Gap, Kind, Pace};
use crate::front::{Classifier, Usage};
use crate::machine::{Machine, Scale};
use crate::parameters::Parameters;
use crate::pool::{Placement, PoolStart};
use crate::schemes::Scheme;

/// The format that the device has for each page.
pub trait Formats {
    /// A page's format.
    fn of(&self, pfn: Pfn) -> Format;
    /// Takes a write-back, and returns its page's new format if that has changed.
    fn write(&mut self, line: LineAddr) -> Option<Format>;
    /// Makes a page flat.
    fn flatten(&mut self, pfn: Pfn);
}

#[derive(Clone, Default)]
struct Lane {
    /// Since its last access.
    gap: Gap,
    /// What the next fill is for.
    demand: Demand,
    /// Whether the CPU will say more without being woken.
    is_awake: bool,
    /// Since when it has had nothing to do.
    idle_since: Option<f64>,
}

/// What the CPUs have done since the accounts were opened. Times are nanoseconds.
#[derive(Default)]
struct Accounts {
    opened_at: f64,
    instructions: u64,
    cycles: u64,
    host: f64,
    idle: f64,
    /// The region so far, and when it last began if it is open.
    region: Option<f64>,
    region_began: Option<f64>,
}

/// The time of a guest's CPUs, in nanoseconds. At first they all idle.
pub struct Timeline {
    parameters: Parameters,
    scheme: &'static dyn Scheme,
    classifier: Classifier,
    machine: Machine,
    lanes: Vec<Lane>,
    /// The CPU that the steps are of.
    current: usize,
    /// Time in which all CPUs idled. The machine is spared it, and so keeps its precision.
    slept: f64,
    accounts: Accounts,
}

impl Timeline {
    /// With no `pool`, the parameters' share of the pages lies in one.
    pub fn new(
        parameters: &Parameters,
        scheme: &'static dyn Scheme,
        cpus: usize,
        pool: Option<PoolStart>,
    ) -> Self {
        let classifier = Classifier::new(parameters, cpus, &[scheme]);
        let placement = pool.map_or(Placement::Share(parameters.pool_share()), Placement::Address);
        let (cache, scale) = (classifier.modelled(), Scale::only(cpus));
        Self {
            parameters: *parameters,
            scheme,
            classifier,
            machine: Machine::new(parameters, scheme, placement, cache, Pace::Instructions, scale),
            lanes: vec![Lane { idle_since: Some(0.0), ..Lane::default() }; cpus],
            current: 0,
            slept: 0.0,
            accounts: Accounts::default(),
        }
    }

    /// The guest's time.
    pub fn now(&self) -> f64 {
        self.machine.now() + self.slept
    }

    /// Takes the next step of the run.
    #[inline]
    pub fn step(&mut self, step: Step, formats: &mut impl Formats) {
        let (now, cpu, has_versions) = (self.now(), self.current, self.scheme.has_macs());
        let Self { classifier, machine, accounts, .. } = self;
        let Lane { gap, demand, .. } = &mut self.lanes[cpu];
        let mut emit =
            |line, kind| machine.give(cpu, Access { line, gap: std::mem::take(gap), kind });
        match step {
            Step::Fill(line) => {
                let format = if has_versions { formats.of(line.pfn()) } else { Format::Flat };
                classifier.fill(cpu, [line; 2], format, std::mem::take(demand), &mut emit);
            }
            Step::WriteBack(line) => {
                if let Some(format) = has_versions.then(|| formats.write(line)).flatten() {
                    classifier.reformat(line.pfn(), format);
                }
                classifier.write_back([line; 2], &mut emit);
            }
            Step::Reset(pfn) => {
                formats.flatten(pfn);
                classifier.reset(pfn, &mut Usage::default(), &mut emit);
            }
            Step::Rekey(pfn) | Step::StealthReset(pfn) => {
                formats.flatten(pfn);
                classifier.reencrypt(pfn, &mut emit);
            }
            Step::Wait(distance) => emit(0, Kind::Wait(distance)),
            Step::Drain => emit(0, Kind::Drain),
            Step::Instructions(count) => {
                gap.count += count as f32;
                accounts.instructions += count;
            }
            Step::Cycles(cycles) => {
                gap.cycles += cycles as f32;
                accounts.cycles += cycles;
            }
            Step::Demand(next) => *demand = next,
            Step::Cpu(cpu) => self.current = usize::from(cpu) % self.lanes.len(),
            Step::Begin => accounts.region_began = accounts.region_began.or(Some(now)),
            Step::End => {
                let more = accounts.region_began.take().map(|began| now - began);
                accounts.region =
                    more.map(|it| it + accounts.region.unwrap_or(0.0)).or(accounts.region);
            }
            Step::Present(_) => {}
        }
    }

    /// A CPU has run for so many cycles of which there are no steps.
    pub fn run_unseen(&mut self, cpu: usize, cycles: f64) {
        self.lanes[cpu].gap.cycles += cycles as f32;
    }

    /// A CPU has waited this long for one of the emulator's devices.
    pub fn wait_for_host(&mut self, cpu: usize, ns: f64) {
        self.accounts.host += ns;
        self.run_unseen(cpu, ns * self.parameters.processor.ghz);
    }

    /// A CPU has said all that it has done so far. Time goes on as far as it can.
    pub fn catch_up(&mut self, cpu: usize) {
        self.wake(cpu);
        let gap = std::mem::take(&mut self.lanes[cpu].gap);
        self.machine.give(cpu, Access { line: 0, gap, kind: Kind::Pause });
        self.advance();
    }

    /// How many of a CPU's calls of [`Self::catch_up`] time has yet to reach.
    pub fn lead(&self, cpu: usize) -> usize {
        self.machine.pauses(cpu)
    }

    /// Whether a CPU runs.
    pub fn is_awake(&self, cpu: usize) -> bool {
        self.lanes[cpu].is_awake
    }

    /// Whether none does.
    pub fn is_asleep(&self) -> bool {
        self.lanes.iter().all(|lane| !lane.is_awake)
    }

    /// A CPU runs from now on, so time waits for it.
    pub fn wake(&mut self, cpu: usize) {
        self.lanes[cpu].is_awake = true;
        self.end_idling(cpu);
    }

    fn end_idling(&mut self, cpu: usize) {
        if let Some(since) = self.lanes[cpu].idle_since.take() {
            self.accounts.idle += self.now() - since.max(self.accounts.opened_at);
        }
    }

    /// A CPU has halted, so time goes on without it.
    pub fn halt(&mut self, cpu: usize) {
        self.lanes[cpu].is_awake = false;
        self.advance();
    }

    /// Lets time pass while every CPU idles.
    pub fn sleep(&mut self, ns: f64) {
        self.slept += ns;
    }

    fn advance(&mut self) {
        loop {
            let mut must_wait = false;
            for cpu in 0..self.lanes.len() {
                if self.machine.is_starved(cpu) && self.machine.has_work(cpu) {
                    self.end_idling(cpu);
                    self.machine.resume(cpu);
                }
                if self.machine.is_starved(cpu) {
                    let now = self.now();
                    let lane = &mut self.lanes[cpu];
                    must_wait |= lane.is_awake;
                    lane.idle_since = (!lane.is_awake).then(|| lane.idle_since.unwrap_or(now));
                }
            }
            if must_wait || self.machine.run().is_none() {
                return;
            }
        }
    }

    /// Starts the figures afresh.
    pub fn open_accounts(&mut self) {
        self.accounts = Accounts { opened_at: self.now(), ..Accounts::default() };
    }

    /// The figures since then.
    pub fn figures(&self) -> Clock {
        let (now, processor) = (self.now(), &self.parameters.processor);
        let Accounts { opened_at, instructions, cycles, host, region, region_began, .. } =
            self.accounts;
        let idling = self.lanes.iter().filter_map(|lane| lane.idle_since);
        let idle = self.accounts.idle + idling.map(|since| now - since.max(opened_at)).sum::<f64>();
        let [dispatching, running] =
            [0, cycles].map(|cycles| processor.time_of(instructions as f64, cycles as f64));
        let memory = ((now - opened_at) * self.lanes.len() as f64 - running - host - idle).max(0.0);
        let open = region_began.map(|began| now - began + region.unwrap_or(0.0));
        let load = self.machine.measures()[0].load(self.machine.capacity(), now - opened_at);
        let seconds = |ns: f64| ns / 1e9;
        Clock {
            scheme: self.scheme.name().to_owned(),
            seconds: seconds(now - opened_at),
            region_seconds: open.or(region).map(seconds),
            instructions,
            spent: Spent {
                instructions: seconds(dispatching),
                caches: seconds(running - dispatching),
                memory: seconds(memory),
                host: seconds(host),
                idle: seconds(idle),
            },
            load,
            saturated: load.saturated(),
        }
    }
}
