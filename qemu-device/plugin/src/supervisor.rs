// SPDX-License-Identifier: GPL-2.0-only

//! The engine's life outside the CPUs' threads: set-up, orders, time and the end.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Signal, getpid, kill_process};
use toleo_engine::control::{Event, Order, Setup};
use toleo_engine::{Dram, DramLayout, Engine, GuestRam, MemoryMap, NoVersions, Report, Stop};
use toleo_link::{Exchange, HostEnd};

use crate::processor::Processor;

const IDLE_TICK: Duration = Duration::from_millis(250);
/// While write-backs are held, another host may free the space that they wait for.
const BUSY_TICK: Duration = Duration::from_millis(10);
/// Init wakes more often than this. A guest that is still for longer was stopped by a debugger.
const STILL_LIMIT: Duration = Duration::from_secs(1);

/// The line to the program that launched QEMU.
pub(crate) struct Supervisor {
    control: UnixStream,
    sending: Mutex<()>,
    start_ordered: AtomicBool,
}

impl Supervisor {
    fn send(&self, event: &Event) {
        let _turn = self.sending.lock().unwrap_or_else(PoisonError::into_inner);
        if toleo_wire::send(&self.control, event).is_err() || matches!(event, Event::Finished(..)) {
            end_qemu();
        }
    }

    /// True for the one caller that must now start protection.
    pub(crate) fn take_start_order(&self) -> bool {
        self.start_ordered.load(Ordering::Relaxed)
            && self.start_ordered.swap(false, Ordering::Relaxed)
    }

    pub(crate) fn started(&self) {
        self.send(&Event::Started);
    }

    pub(crate) fn marked(&self, report: Report) {
        self.send(&Event::Marked(report));
    }

    /// Sends the figures, and leaves it to QEMU's exit status to say why it ended.
    pub(crate) fn qemu_is_exiting(&self, report: Report) {
        self.send(&Event::Progress(report));
    }

    /// Sends the last report and ends QEMU.
    pub(crate) fn finish(&self, report: Report, stop: Option<Stop>) -> ! {
        self.send(&Event::Finished(report, stop));
        end_qemu()
    }
}

/// QEMU's own exit would wait for CPUs that must not run again.
fn end_qemu() -> ! {
    kill_process(getpid(), Signal::KILL).ok();
    std::process::abort()
}

/// Builds the processor that the first message on `control` describes.
///
/// Also returns the eventfd on which its device asks for attention.
pub(crate) fn set_up(control: UnixStream) -> (Processor, Option<OwnedFd>) {
    let supervisor =
        Supervisor { control, sending: Mutex::default(), start_ordered: AtomicBool::new(false) };
    let built = toleo_wire::receive::<Setup>(&supervisor.control).map_err(Stop::from);
    let built = built.and_then(|setup: Setup| {
        let built = build_engine(&setup)?;
        if let Some(path) = &setup.journal {
            built.0.keep_journal(Box::new(File::options().write(true).open(path)?));
        }
        Ok((built, setup))
    });
    match built {
        Ok(((engine, attention), setup)) => (Processor::new(engine, supervisor, &setup), attention),
        Err(stop) => supervisor.finish(Report::default(), Some(stop)),
    }
}

fn build_engine(
    Setup { geometry, pool, ram, protection, .. }: &Setup,
) -> Result<(Engine, Option<OwnedFd>), Stop> {
    let map = MemoryMap::new(geometry.memory).with_pool(*pool);
    let Some(protection) = protection else {
        return Ok((Engine::unprotected_over(*geometry, map), None));
    };
    let open = |path: &Path| File::options().read(true).write(true).open(path);
    let ram = GuestRam::new(open(ram)?, map)?;
    let dram = match &protection.dram {
        Some(path) => Dram::new(open(path)?, DramLayout(map))?,
        None => Dram::private(DramLayout(map))?,
    };
    let (device, attention): (Box<dyn Exchange>, _) = match &protection.device {
        Some((path, trusted)) => {
            let socket = UnixStream::connect(path).map_err(toleo_link::Error::from)?;
            let (link, attention) = HostEnd::connect(socket, *trusted)?;
            (Box::new(link), Some(attention))
        }
        None => (Box::new(NoVersions::default()), None),
    };
    let engine = Engine::new(*geometry, ram, dram, device);
    if let Some(injection) = &protection.injection {
        engine.inject_in(injection.clone(), protection.aim);
    }
    Ok((engine, attention))
}

/// Tells guest time from wall time, by whether the CPUs have done anything lately.
struct GuestClock {
    last_tick: Instant,
    last_active: Instant,
    activity: u64,
}

impl GuestClock {
    fn advance(&mut self, activity: u64) -> Duration {
        let now = Instant::now();
        if std::mem::replace(&mut self.activity, activity) != activity {
            self.last_active = now;
        }
        let elapsed = now - std::mem::replace(&mut self.last_tick, now);
        if now - self.last_active < STILL_LIMIT { elapsed.min(STILL_LIMIT) } else { Duration::ZERO }
    }
}

/// Serves the launcher and the device until the run ends.
pub(crate) fn supervise(processor: &Processor, attention: Option<&OwnedFd>) -> ! {
    let Processor { engine, supervisor, .. } = processor;
    let mut clock =
        GuestClock { last_tick: Instant::now(), last_active: Instant::now(), activity: 0 };
    let (mut report, mut reported_at) = (Report::default(), Instant::now());
    let mut finish = None;
    loop {
        let tick = if report.engine.held > 0 { BUSY_TICK } else { IDLE_TICK };
        let (ordered, wanted) =
            wait(&supervisor.control, attention, tick.saturating_sub(clock.last_tick.elapsed()));
        if let (true, Some(eventfd)) = (wanted, attention) {
            rustix::io::read(eventfd, &mut [0; 8]).ok();
            processor.check(engine.attend());
        }
        match ordered.then(|| toleo_wire::receive(&supervisor.control)) {
            None if finish.is_none() && clock.last_tick.elapsed() < tick => continue,
            None => {}
            Some(Ok(Order::Start)) => supervisor.start_ordered.store(true, Ordering::Relaxed),
            Some(Ok(Order::Finish { verify })) => finish = Some(verify),
            Some(Ok(Order::Abandon) | Err(_)) => supervisor.finish(engine.last_report(), None),
        }

        processor.check(engine.tick(clock.advance(processor.activity())));
        processor.count_instructions();
        report = engine.report();
        if let Some(mut last) = finish.and_then(|_| processor.check(engine.conclude())) {
            if finish == Some(true) {
                last.verification = processor.check(engine.verify());
            }
            supervisor.finish(last, None);
        }
        if reported_at.elapsed() >= IDLE_TICK {
            reported_at = Instant::now();
            supervisor.send(&Event::Progress(report.clone()));
        }
    }
}

/// Says which of the two became readable within `timeout`.
fn wait(control: &UnixStream, attention: Option<&OwnedFd>, timeout: Duration) -> (bool, bool) {
    let mut fds = vec![PollFd::new(control, PollFlags::IN)];
    fds.extend(attention.map(|eventfd| PollFd::new(eventfd, PollFlags::IN)));
    // An interrupted wait is only an early one.
    poll(&mut fds, Timespec::try_from(timeout).ok().as_ref()).ok();
    let ready = |index: usize| fds.get(index).is_some_and(|fd| !fd.revents().is_empty());
    (ready(0), ready(1))
}
