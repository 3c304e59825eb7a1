//! One run from boot to outcome. Threads turn every source into events, and one loop decides.

mod closing;
mod console;
mod delivery;
mod events;
mod fault_list;
mod faults;
mod findings;
mod losses;
mod messages;
mod metrics;
mod pause;
mod post_mortem;
mod relay;
mod sleep;
mod streams;
pub mod terminal;

use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::Result;
use signal_hook::consts::{SIGTSTP, SIGWINCH};
use toleo_engine::control::Order;
use toleo_stats::{FastForward, Figures, Seconds, Stats, Unprotected};
use toleo_wire::{Job, ToGuest, ToHost};

use self::delivery::Delivery;
use self::events::watch_qemu;
pub use self::events::{Event, watch_signals};
use self::fault_list::Faults;
use self::findings::Findings;
use self::losses::Losses;
use self::metrics::Metrics;
use self::sleep::Channel;
pub use self::streams::{Streams, start_sender};
use crate::disk::Image;
use crate::guest::{Choice, FileServer, Guest, Mode, Start};
use crate::host::mounts;
use crate::installation::Images;
use crate::machine::Machine;
use crate::outcome::Outcome;
use crate::privileges;

/// How long a guest may take to become ready.
const BOOT_LIMIT: Duration = Duration::from_secs(180);
/// How long a run that is over waits for the last figures, output or panic message.
const GRACE: Duration = Duration::from_secs(2);

struct Session<'a> {
    guest: &'a Guest,
    machine: Machine,
    streams: Arc<Streams>,
    to_guest: Sender<ToGuest>,
    job: Option<Job>,
    input_taken: Option<Receiver<()>>,
    on_terminal: bool,
    kernel: Option<String>,
    raw: Option<terminal::Raw>,
    driver_sections: Vec<(String, u64)>,
    began: Instant,
    booted_by: Instant,
    command_began: Option<Instant>,
    command_took: Option<Duration>,
    /// How long the command had run when its mark started protection.
    marked_after: Option<f64>,
    exit_code: Option<u8>,
    figures: Figures,
    losses: Losses,
    metrics: Metrics,
    faults: Faults,
    findings: Findings,
    channel: Channel,
    unprotected: Vec<Unprotected>,
    /// Why the run has failed even if its command exits.
    failure: Option<String>,
    delivery: Delivery,
    /// How long Ctrl-Z has kept the run stopped.
    paused: Duration,
    /// The first verdict stands.
    outcome: Option<Outcome>,
    panicking: bool,
    /// When to stop waiting for QEMU to end by itself.
    kill_at: Option<Instant>,
    port_is_open: bool,
}

/// `began` is when the first boot of this run did.
pub fn run(
    guest: &Guest,
    images: &Images,
    disks: &[Rc<Image>],
    mut job: Job,
    streams: &Arc<Streams>,
    named: Option<&UnixListener>,
    began: Instant,
) -> Result<(Outcome, Stats)> {
    let (events, queue) = mpsc::channel();
    let signals = streams.is_attached().then(|| watch_signals(&job, &events)).transpose()?;
    let mut machine = Machine::start(guest, images, disks)?;
    job.machine.trust = machine.trust();
    if machine.exports.by == FileServer::Virtiofs {
        let below = mounts::below(guest.root.as_deref().unwrap_or(Path::new("/")));
        job.machine.has_virtiofs = true;
        job.machine.mounts = below.into_iter().map(|it| it.into_os_string().into_vec()).collect();
    }
    watch_qemu(
        &mut machine,
        guest.console.as_deref().map(toleo_files::create).transpose()?,
        &events,
    )?;
    // The guest boots meanwhile.
    job.machine.privileged = privileges::find(guest);
    let ports = std::mem::take(&mut machine.exec_ports);
    let _relay = named.map(|listener| relay::start(listener, ports, events.clone())).transpose()?;
    let to_guest = start_sender(machine.port.try_clone()?);
    let (taken, input_taken) = mpsc::channel();
    let (port, replies, ends) = (machine.port.try_clone()?, to_guest.clone(), streams.clone());
    thread::spawn(move || {
        let error = ends
            .receive(port, &replies, &taken, |message| drop(events.send(Event::Guest(message))));
        events.send(Event::PortClosed(error)).ok()
    });

    let session = Session {
        guest,
        machine,
        streams: streams.clone(),
        to_guest,
        on_terminal: job.terminal.is_some(),
        job: Some(job),
        input_taken: Some(input_taken),
        kernel: None,
        raw: None,
        driver_sections: Vec::new(),
        began,
        booted_by: Instant::now() + BOOT_LIMIT,
        command_began: None,
        command_took: None,
        marked_after: None,
        exit_code: None,
        figures: Figures::default(),
        losses: Losses::default(),
        metrics: Metrics::default(),
        faults: Faults::default(),
        findings: Findings::default(),
        channel: Channel::default(),
        unprotected: Vec::new(),
        failure: None,
        delivery: Delivery::default(),
        paused: Duration::ZERO,
        outcome: None,
        panicking: false,
        kill_at: None,
        port_is_open: true,
    };
    let ending = session.run(&queue);
    signals.inspect(|signals| signals.close());
    ending
}

impl Session<'_> {
    fn run(mut self, queue: &Receiver<Event>) -> Result<(Outcome, Stats)> {
        let (console, stderr, kernel_report) = loop {
            let wait = self
                .deadline()
                .map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
            // A deadline that has passed comes before any event, or a flood of them would hide it.
            let event = if wait.is_zero() { None } else { queue.recv_timeout(wait).ok() };
            match event {
                Some(Event::QemuEnded { console, stderr, kernel_report }) => {
                    break (console, stderr, kernel_report);
                }
                Some(event) => self.handle(event)?,
                None => self.on_deadline()?,
            }
        };
        let total = self.began.elapsed();
        let command = self
            .command_took
            .or(self.command_began.map(|began| began.elapsed()))
            .unwrap_or_default();
        // Output and metrics that left the guest before it stopped are still the user's.
        while self.port_is_open {
            match queue.recv_timeout(GRACE) {
                Ok(Event::Guest(ToHost::Metric(metric))) => self.metrics.set(metric),
                Ok(Event::PortClosed(_)) | Err(_) => self.port_is_open = false,
                Ok(_) => {}
            }
        }
        let mut outcome = match self.outcome.take() {
            Some(outcome) => self.channel.explain(outcome),
            None => self.explain(&console, &self.machine.drives.with_users_paths(&stderr))?,
        };
        if let Outcome::Exited(_) = outcome {
            outcome = self.deliver_to_clients(queue).unwrap_or(outcome);
        }
        if let (Some(why), Outcome::Exited(_)) = (self.failure.take(), &outcome) {
            outcome = Outcome::Failed(why);
        }
        let has_exited = matches!(outcome, Outcome::Exited(_));
        let (journal, device) = (self.machine.journal.take(), &self.figures.at_end().device);
        let modelled = journal.map_or(Ok(None), |it| it.finish(!has_exited, device));
        if let (Err(error), true) = (&modelled, has_exited) {
            outcome = Outcome::Failed(format!("{error:#}"));
        }
        let (dump, message) = match self.dump(&outcome).transpose() {
            Ok(dump) => (dump, None),
            Err(why) => (None, Some(why)),
        };
        let since_1970 = |began: Instant| UNIX_EPOCH.elapsed().ok()?.checked_sub(began.elapsed());
        let began_at = self.command_began.and_then(since_1970).map(|it| it.as_secs_f64());
        let waited = self.guest.start == Start::Mark && self.guest.mode != Mode::Off;
        let stats = Stats {
            fast_forward: waited.then(|| FastForward {
                marked: self.marked_after.is_some(),
                seconds: self.marked_after.unwrap_or(command.as_secs_f64()),
            }),
            seconds: Seconds {
                total: total.as_secs_f64(),
                command: Some(command.as_secs_f64()),
                began_at,
            },
            kernel: self.kernel,
            files: Some(self.machine.exports.by.name().to_owned()),
            kernel_report,
            message,
            violation: self.findings.violation.filter(|_| matches!(outcome, Outcome::Violation(_))),
            freed_loads: self.findings.freed_loads,
            dump,
            unprotected: self.unprotected,
            discarded: self.losses.discarded,
            filled: self.losses.filled,
            out_of_memory: self.losses.out_of_memory,
            metrics: self.metrics.values,
            faults: self.faults.raised,
            model: modelled.unwrap_or_default(),
            ..self.figures.to_stats()
        };
        Ok((outcome, stats))
    }

    fn timeout_at(&self) -> Option<Instant> {
        self.guest.timeout.map(|timeout| self.began + self.paused + timeout)
    }

    fn deadline(&self) -> Option<Instant> {
        let boot = (self.command_began.is_none() && self.guest.gdb.is_none())
            .then_some(self.booted_by + self.paused);
        let delivery = self.delivery.next_look();
        let deadlines = [self.timeout_at(), boot, delivery, self.channel.deadline()];
        self.kill_at.or(deadlines.into_iter().flatten().min())
    }

    fn on_deadline(&mut self) -> io::Result<()> {
        if self.kill_at.is_some() {
            self.kill_at = Some(Instant::now() + GRACE);
            if self.panicking {
                self.machine.keep_registers();
            }
            return self.machine.qemu.0.kill();
        }
        if self.channel.deadline().is_some_and(|at| at <= Instant::now()) {
            return self.end(Outcome::Failed(sleep::RESET.to_owned()));
        }
        let timeout_at = self.timeout_at();
        if self.delivery.next_look().is_some() {
            return match self.delivery.look(timeout_at) {
                Ok(()) => self.finish_if_delivered(),
                Err(why) => self.end(Outcome::Failed(why)),
            };
        }
        if timeout_at.is_some_and(|at| at <= Instant::now()) {
            if self.guest.dump.is_some() && self.machine.monitor.stop().is_ok() {
                self.machine.keep_registers();
            }
            self.end(Outcome::Timeout)
        } else {
            let why = format!(
                "the guest did not boot in {} s: see its messages with --console",
                BOOT_LIMIT.as_secs()
            );
            self.end(Outcome::Failed(why))
        }
    }

    /// Ends the run. The engine is given a moment to send its figures.
    fn end(&mut self, outcome: Outcome) -> io::Result<()> {
        self.outcome.get_or_insert(outcome);
        self.kill_at.get_or_insert(Instant::now() + GRACE);
        if self.order(&Order::Abandon) { Ok(()) } else { self.machine.qemu.0.kill() }
    }

    /// False if there is no engine. One that has died is reported by QEMU's end.
    fn order(&self, order: &Order) -> bool {
        self.machine.engine.as_ref().map(|socket| toleo_wire::send(socket, order)).is_some()
    }

    fn tell(&self, message: ToGuest) {
        // A guest that has gone is reported by QEMU's end.
        self.to_guest.send(message).ok();
    }

    fn handle(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Guest(message) => self.on_guest(message)?,
            Event::PortClosed(error) => {
                self.port_is_open = false;
                if error.kind() == io::ErrorKind::InvalidData {
                    self.end(Outcome::Failed(format!("the guest's init sent nonsense: {error}")))?;
                }
            }
            Event::Engine(message) => self.on_engine(*message)?,
            Event::MemoryLog(line) => self.losses.read_log(&line),
            Event::Qemu(news) => self.on_qemu(news)?,
            Event::Fault(fault, asker) => self.ask_for_fault(fault, asker),
            Event::FilesEnded(directory, said) => self.on_files_ended(&directory, &said)?,
            Event::Panicking => {
                self.panicking = true;
                self.kill_at.get_or_insert(Instant::now() + GRACE);
            }
            Event::Signal(SIGWINCH) if self.raw.is_some() => {
                self.tell(ToGuest::Resize(terminal::size()))
            }
            Event::Signal(SIGTSTP) => self.pause(),
            Event::Signal(SIGWINCH) | Event::QemuEnded { .. } => {}
            Event::Signal(signal) => self.end(Outcome::Interrupted(signal.try_into()?))?,
        }
        Ok(())
    }
}
