// SPDX-License-Identifier: GPL-2.0-only

//! The engine's life outside the CPUs' threads: orders, time and the end.

use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use toleo_engine::Report;
use toleo_engine::control::{Event, Order};

use crate::processor::Processor;

const IDLE_TICK: Duration = Duration::from_millis(250);
/// While write-backs are held, another host may free the space that they wait for.
const BUSY_TICK: Duration = Duration::from_millis(10);
/// Init wakes more often than this. A guest that is still for longer was stopped by a debugger.
const STILL_LIMIT: Duration = Duration::from_secs(1);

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
    let Processor { engine, launcher, .. } = processor;
    let mut clock =
        GuestClock { last_tick: Instant::now(), last_active: Instant::now(), activity: 0 };
    let (mut report, mut reported_at) = (Report::default(), Instant::now());
    let mut finish = None;
    loop {
        let tick = if report.engine.held > 0 { BUSY_TICK } else { IDLE_TICK };
        let (ordered, wanted) =
            wait(&launcher.control, attention, tick.saturating_sub(clock.last_tick.elapsed()));
        if let (true, Some(eventfd)) = (wanted, attention) {
            rustix::io::read(eventfd, &mut [0; 8]).ok();
            processor.check(engine.attend());
        }
        match ordered.then(|| toleo_framing::receive(&launcher.control)) {
            None if finish.is_none() && clock.last_tick.elapsed() < tick => continue,
            None => {}
            Some(Ok(Order::Start)) => launcher.order_start(),
            Some(Ok(Order::Finish { verify })) => finish = Some(verify),
            Some(Ok(Order::Abandon) | Err(_)) => launcher.finish(engine.last_report(), None),
        }

        processor.check(engine.tick(clock.advance(processor.activity())));
        processor.count_instructions();
        report = engine.report();
        if let Some(mut last) = finish.and_then(|_| processor.check(engine.conclude())) {
            if finish == Some(true) && engine.has_started() {
                last.verification = processor.check(engine.verify());
            }
            launcher.finish(last, None);
        }
        if reported_at.elapsed() >= IDLE_TICK {
            reported_at = Instant::now();
            launcher.send(&Event::Progress(report.clone()));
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
