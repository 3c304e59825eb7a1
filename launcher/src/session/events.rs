//! All that a session hears of, and the threads that listen to QEMU and for signals.

use std::fs::File;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::{io, thread};

use anyhow::{Context, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH};
use signal_hook::iterator::{Handle, Signals};
use toleo_engine::control;
use toleo_wire::fault::Fault;
use toleo_wire::{Job, ToHost};

use super::console;
use crate::host::job_control;
use crate::machine::{Machine, News};

/// Who has asked for a fault.
pub enum Asker {
    /// `toleo fault`, on this connection.
    Host(UnixStream),
    /// A program in the guest, which init knows by this number.
    Guest(u64),
}

pub enum Event {
    Guest(ToHost),
    PortClosed(io::Error),
    Engine(Box<control::Event>),
    Panicking,
    Qemu(News),
    Fault(Fault, Asker),
    /// The virtiofsd of this directory has gone, and this is the last that it said.
    FilesEnded(PathBuf, String),
    /// A line on the console that may tell of a want of memory.
    MemoryLog(String),
    /// QEMU has gone, and every event from its engine, its monitor and its console came before this one.
    QemuEnded {
        console: String,
        stderr: String,
        kernel_report: Option<String>,
    },
    Signal(i32),
}

pub fn watch_qemu(
    machine: &mut Machine,
    console_copy: Option<File>,
    events: &Sender<Event>,
) -> Result<()> {
    let (console, stderr) =
        (machine.console.try_clone()?, machine.qemu.0.stderr.take().context("no pipe")?);
    let engine = machine.engine.as_ref().map(|socket| socket.try_clone()).transpose()?;
    let monitor = machine.monitor_reader.take().context("no monitor")?;
    for (directory, log) in machine.exports.logs.drain(..) {
        let (events, lines) = (events.clone(), log.map_while(Result::ok));
        thread::spawn(move || {
            events.send(Event::FilesEnded(directory, lines.last().unwrap_or_default())).ok()
        });
    }
    let events = events.clone();
    thread::spawn(move || {
        let ended = thread::scope(|scope| {
            let stderr = scope.spawn(|| console::collect(stderr, None, |_| ()));
            scope.spawn(|| {
                let messages = std::iter::from_fn(|| toleo_wire::receive(engine.as_ref()?).ok());
                messages.for_each(|message| drop(events.send(Event::Engine(Box::new(message)))));
            });
            scope.spawn(|| monitor.run(|news| drop(events.send(Event::Qemu(news)))));
            let mut kernel_report = None;
            let console = console::collect(console, console_copy, |line| {
                if console::is_report(line) {
                    kernel_report.get_or_insert_with(|| line.to_owned());
                }
                if console::is_about_memory(line) {
                    events.send(Event::MemoryLog(line.to_owned())).ok();
                }
                if console::is_panic(line) {
                    events.send(Event::Panicking).ok();
                }
            });
            Event::QemuEnded { console, stderr: stderr.join().unwrap_or_default(), kernel_report }
        });
        events.send(ended).ok()
    });
    Ok(())
}

/// Listens until the handle is closed.
pub fn watch_signals(job: &Job, events: &Sender<Event>) -> io::Result<Handle> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGQUIT, SIGWINCH])?;
    // As under nohup. A shell ignores SIGINT and SIGQUIT unasked, for every `&` in a script.
    if !job.inheritance.ignored_signals.contains(&SIGHUP) {
        signals.add_signal(SIGHUP)?;
    }
    job_control::catch(&signals.handle())?;
    let (events, handle) = (events.clone(), signals.handle());
    thread::spawn(move || {
        signals.forever().try_for_each(|signal| events.send(Event::Signal(signal)).ok())
    });
    Ok(handle)
}
