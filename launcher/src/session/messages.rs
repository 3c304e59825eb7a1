//! What a session does with each message of the engine's, of QEMU's and of the guest's.

use std::thread;
use std::time::{Instant, SystemTime};

use anyhow::Result;
use toleo_engine::control::{self, Order};
use toleo_wire::{Job, ToGuest, ToHost};

use super::events::Asker;
use super::{Session, sleep, terminal};
use crate::guest::Driver;
use crate::host::note;
use crate::machine::News;
use crate::outcome::Outcome;

impl Session<'_> {
    pub(super) fn on_engine(&mut self, message: control::Event) -> Result<()> {
        let seconds = self.command_began.map_or(0.0, |began| began.elapsed().as_secs_f64());
        match message {
            control::Event::Started if self.command_began.is_some() => {
                self.marked_after = Some(seconds)
            }
            control::Event::Started | control::Event::Waiting => self.go()?,
            control::Event::Progress(report) if self.command_began.is_none() => {
                self.figures.report = report
            }
            control::Event::Progress(report) => self.figures.progress(report, seconds),
            control::Event::Clock(clock) => self.figures.clock = Some(clock),
            control::Event::Attested(device) => self.figures.device = Some(device),
            control::Event::Marked(report) => self.figures.mark(report, seconds),
            control::Event::Tripped(violation) => self.findings.violation = Some(violation),
            control::Event::LoadedFreed(load) => self.findings.freed_loads.push(load),
            control::Event::Finished(report, stop) => {
                self.figures.finish(report, seconds);
                let stopped = stop.map(|stop| self.findings.explain(stop));
                let verdict = stopped.or(self.exit_code.map(Outcome::Exited));
                self.outcome = self.outcome.take().or(verdict);
                if self.guest.dump.is_some() {
                    self.machine.keep_registers();
                    self.machine.qemu.0.kill()?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn on_qemu(&mut self, news: News) -> Result<()> {
        let why = match news {
            News::DiskError(error) => {
                let why = self.machine.drives.explain(&error);
                why.inspect(|why| _ = self.failure.get_or_insert(why.clone()))
            }
            News::ShutDown if self.guest.dump.is_some() => {
                self.machine.keep_registers();
                self.machine.monitor.quit();
                None
            }
            News::ShutDown => None,
            News::Suspended => Some(sleep::S3.to_owned()),
            News::Hibernated => Some(sleep::RESET.to_owned()),
            News::Port { is_open } => {
                (!self.channel.note(is_open)).then(|| sleep::RESET.to_owned())
            }
        };
        Ok(why.map_or(Ok(()), |why| self.end(Outcome::Failed(why)))?)
    }

    pub(super) fn on_guest(&mut self, message: ToHost) -> Result<()> {
        match message {
            ToHost::Booted { kernel } => {
                self.kernel = Some(kernel);
                if let Some(job) = self.job.take() {
                    self.tell(ToGuest::Job(Box::new(Job { now: SystemTime::now(), ..job })));
                }
            }
            ToHost::Ready { driver_sections } if self.command_began.is_none() => {
                if self.guest.driver() == Driver::Toleo {
                    self.driver_sections = driver_sections;
                }
                if !self.order(&Order::Start) {
                    self.go()?;
                }
            }
            ToHost::Metric(metric) => self.metrics.set(metric),
            ToHost::Fault(number, fault) => self.ask_for_fault(fault, Asker::Guest(number)),
            ToHost::Injected(result) => self.on_injected(result),
            ToHost::Full(full) => self.losses.add_full(full),
            ToHost::Left { discarded, memory_log } => {
                self.losses.set_discarded(&discarded);
                memory_log.iter().for_each(|line| self.losses.read_log(line));
            }
            ToHost::Exited(code) => {
                self.exit_code = Some(code);
                self.note_the_commands_end();
                self.finish_if_delivered()?;
            }
            ToHost::Unsent(bytes) => {
                self.note_the_commands_end();
                self.delivery.note(bytes);
            }
            ToHost::Serving(port) => self.machine.forwarded.serve(port),
            ToHost::Failed(why) => self.end(Outcome::Failed(why))?,
            ToHost::Ready { .. } | ToHost::InputTaken | ToHost::Output(..) | ToHost::Stopped => {}
        }
        Ok(())
    }

    /// Protection is on, or waits for its mark: the command may start.
    fn go(&mut self) -> Result<()> {
        let Some(taken) = self.input_taken.take() else { return Ok(()) };
        self.look_for_unprotected_memory();
        if let Some(gdb) = &self.machine.gdb {
            self.machine.monitor.stop()?;
            note(&format!(
                "toleo: the guest waits for gdb. Attach, and 'continue':\n{}\n",
                gdb.command(&self.driver_sections)?
            ));
        }
        if !self.guest.forward.is_empty() {
            let listeners = self.machine.monitor.sockets()?.listeners;
            self.machine.forwarded.open(&listeners, &self.to_guest)?;
        }
        self.command_began = Some(Instant::now());
        if !self.paused.is_zero() {
            self.tell_the_time();
        }
        self.tell(ToGuest::Go);
        self.raise_waiting_faults();
        if self.on_terminal && self.streams.is_attached() {
            self.raw = terminal::Raw::enter();
            self.tell(ToGuest::Resize(terminal::size()));
        }
        let (streams, to_guest) = (self.streams.clone(), self.to_guest.clone());
        let (port, on_terminal) = (self.machine.port.try_clone()?, self.on_terminal);
        thread::spawn(move || streams.forward_input(&to_guest, &port, &taken, on_terminal));
        Ok(())
    }
}
