// SPDX-License-Identifier: GPL-2.0-only

//! The guest's time while its CPUs sleep.

use std::time::Duration;

use super::{Clock, State};
use crate::qemu::{self, Vcpu};

/// The longest step of a sleep. What the host sends meanwhile arrives at that step's start.
const SLEEP_STEP: Duration = Duration::from_millis(10);

impl Clock {
    /// Has QEMU tell when a CPU falls asleep, and when it wakes.
    pub(super) fn watch_sleep(&'static self) {
        qemu::at_sleep(on_sleep, on_wake, self);
    }

    /// Lets time pass whenever every CPU sleeps.
    pub(super) fn keep_time(&self) -> std::convert::Infallible {
        // The sleep that a step has been waited for in, and that step.
        let mut slept = None::<(u64, Duration)>;
        loop {
            let is_awake = |state: &mut State| state.is_halted.contains(&false);
            drop(self.is_asleep.wait_while(self.state(), is_awake));
            let qemu = self.qemu.lock();
            let mut state = self.state();
            self.wake_cpus(&qemu, &mut state);
            let (sleep, may_pass) = (state.sleeps, state.timeline.is_asleep() && qemu.is_running());
            if let Some((_, step)) = slept.filter(|it| it.0 == sleep && may_pass) {
                state.timeline.sleep(step.as_nanos() as f64);
                self.publish(&state);
            }
            drop(state);
            let step =
                self.run_timers(&qemu).map_or(SLEEP_STEP, Duration::from_nanos).min(SLEEP_STEP);
            drop(qemu);
            let waited =
                self.is_asleep.wait_timeout_while(self.state(), step, |it| it.sleeps == sleep);
            slept = waited.is_ok_and(|it| it.1.timed_out()).then_some((sleep, step));
        }
    }
}

extern "C" fn on_sleep(cpu: Vcpu<'_>, clock: &'static Clock) {
    let mut state = clock.state();
    state.is_halted[cpu.index()] = true;
    // It may just have sent another CPU an interrupt, which must be awake before time goes on.
    clock.wake_cpus(&clock.qemu.lock(), &mut state);
    if !state.is_halted.contains(&false) {
        state.sleeps += 1;
        clock.is_asleep.notify_one();
    }
}

extern "C" fn on_wake(cpu: Vcpu<'_>, clock: &'static Clock) {
    let mut state = clock.state();
    state.is_halted[cpu.index()] = false;
    state.timeline.wake(cpu.index());
}
