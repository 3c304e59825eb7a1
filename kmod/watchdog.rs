// SPDX-License-Identifier: GPL-2.0

//! Looks at the device twice a second, for what no interrupt has told: that it has gone or come
//! back, that it has event records, or that nobody answers its pressure. It also looks after
//! the tenants: it forgets cgroups that are gone, and enforces limits while there is no pressure.

use kernel::{
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
};

use crate::{
    abi::mmr::Mmr,
    device::Toleo,
    events,
    reclaim::PressureIrq,
    recovery,
    sys::{cgroup, ticker::Periodic, trace},
};

/// No even count of the thread's steps has this value.
const NO_PRESSURE: u64 = u64::MAX;

pub(crate) struct Watchdog {
    toleo: Arc<Toleo>,
    /// The steps of the interrupt's thread at the last look, if there was pressure then.
    steps_under_pressure: Atomic<u64>,
}

impl Watchdog {
    pub(crate) fn new(toleo: Arc<Toleo>) -> Self {
        Self {
            toleo,
            steps_under_pressure: Atomic::new(NO_PRESSURE),
        }
    }

    /// An interrupt may be on its way at one look, so it takes two with the thread idle in between.
    fn is_pressure_unanswered(&self) -> bool {
        let excess = self.toleo.control.lock().read(Mmr::Excess);
        let steps = match excess {
            Ok(1..) => self.toleo.pressure.thread_steps.load(Relaxed),
            _ => NO_PRESSURE,
        };
        self.steps_under_pressure.xchg(steps, Relaxed) == steps && steps % 2 == 0
    }

    /// This runs in a kernel thread, whose cgroup namespace has every cgroup.
    fn look_after_tenants(&self) {
        let mut workspace = self.toleo.pressure.workspace.lock();
        workspace.accounts.forget(|id| cgroup::parent(id).is_err());
        let has_limits = workspace.accounts.has_limits();
        drop(workspace);
        if has_limits {
            // A device that cannot be reached has been reported, and the next look tries again.
            let _ = PressureIrq(self.toleo.clone()).reclaim(0);
        }
    }
}

impl Periodic for Watchdog {
    const PERIOD_MS: u32 = 500;

    fn tick(&self) {
        // Reclaim is tried even if a recovery is not finished: the engine waits only ten seconds.
        let _ = recovery::check(&self.toleo);
        if self.is_pressure_unanswered() {
            dev_warn!(
                self.toleo.dev,
                "nothing answers the pressure: reclaiming late\n"
            );
            trace::error(c"late-reclaim", 0);
            self.toleo.tally.late_reclaims.add(1, Relaxed);
            PressureIrq(self.toleo.clone()).answer();
            self.steps_under_pressure.store(NO_PRESSURE, Relaxed);
        }
        events::report(&self.toleo);
        self.look_after_tenants();
    }
}
