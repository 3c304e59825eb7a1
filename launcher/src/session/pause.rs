//! Ctrl-Z.

use std::time::{Instant, SystemTime};

use toleo_wire::ToGuest;

use super::{Session, terminal};
use crate::guest::Clock;
use crate::host::job_control;

impl Session<'_> {
    /// Stops the guest with this process, and returns when both go on.
    pub(super) fn pause(&mut self) {
        let (since, was_raw) = (Instant::now(), self.raw.take().is_some());
        if let Err(error) = self.machine.pause(job_control::stop) {
            self.failure.get_or_insert(format!("{error:#}"));
        }
        let paused = since.elapsed();
        self.paused += paused;
        self.kill_at = self.kill_at.map(|at| at + paused);
        self.delivery.postpone(paused);
        self.channel.postpone(paused);
        if was_raw {
            self.raw = terminal::Raw::enter();
            self.tell(ToGuest::Resize(terminal::size()));
        }
        // Before then, init would read the time long after it was told.
        if self.command_began.is_some() {
            self.tell_the_time();
        }
    }

    /// A modelled clock must not jump by the host's time.
    pub(super) fn tell_the_time(&self) {
        if self.guest.clock != Clock::Model {
            self.tell(ToGuest::Now(SystemTime::now()));
        }
    }
}
