// SPDX-License-Identifier: GPL-2.0

//! Makes room when the device asks for it: from the high mark down to the low one.
//!
//! Reclaim runs in the interrupt's thread and allocates nothing. It dirties memory too, but the
//! engine holds rejected write-backs without stalling a CPU, so that cannot block it.

use kernel::{
    prelude::*,
    sync::{atomic::Relaxed, Arc},
    time::{msecs_to_jiffies, Delta, Instant, Monotonic},
};

use crate::{
    abi::mmr::Mmr,
    device::Toleo,
    events,
    pressure::User,
    round::Taken,
    sys::{compat::OnInterrupt, trace},
};

/// How long a user policy may take to end the pressure.
const USER_PATIENCE: Delta = Delta::from_secs(1);
/// How often its work is checked, if it does not say that it has done some.
const USER_CHECK_MS: u32 = 100;

/// The handler of the device's one vector, which signals pressure and event records.
pub(crate) struct PressureIrq(pub(crate) Arc<Toleo>);

impl OnInterrupt for PressureIrq {
    fn interrupt(&self) {
        self.0.pressure.thread_steps.add(1, Relaxed);
        self.answer();
        events::report(&self.0);
        self.0.pressure.thread_steps.add(1, Relaxed);
    }
}

impl PressureIrq {
    /// Ends the pressure, if there is any. After a failure the watchdog tries again.
    pub(crate) fn answer(&self) {
        self.0.pressure.changed.notify_all();
        if let Err(error) = self.relieve() {
            trace::error(c"reclaim", error.to_errno().into());
            dev_err!(self.0.dev, "reclaim failed: {:?}\n", error);
        }
    }

    /// Returns when this spell of pressure is over. The next one raises its own interrupt.
    fn relieve(&self) -> Result {
        let pressure = &self.0.pressure;
        let read = |register| self.0.control.lock().read(register);
        let (spell, start) = (read(Mmr::PressureEvents)?, Instant::<Monotonic>::now());
        let (mut took_over, mut is_new) = (false, true);
        loop {
            let mut state = pressure.state.lock();
            let excess = read(Mmr::Excess)?;
            if state.shut_down || excess == 0 {
                return Ok(());
            }
            if core::mem::take(&mut is_new) {
                trace::pressure(spell, excess);
            }
            if took_over || state.user != User::Active {
                drop(state);
                self.reclaim(excess)?;
            } else if read(Mmr::PressureEvents)? != spell {
                return Ok(());
            } else if start.elapsed() < USER_PATIENCE {
                // However the wait ends, the loop looks again.
                let _ = pressure
                    .changed
                    .wait_interruptible_timeout(&mut state, msecs_to_jiffies(USER_CHECK_MS));
            } else {
                state.user = User::Stalled;
                state.takeovers += 1;
                trace::error(c"stalled-policy", 0);
                took_over = true;
            }
        }
    }

    /// One round. With no `bytes` to free, it only holds the tenants to their limits.
    pub(crate) fn reclaim(&self, bytes: u64) -> Result {
        let (pressure, start) = (&self.0.pressure, Instant::<Monotonic>::now());
        let (policy, mut workspace) = (pressure.policy(), pressure.workspace.lock());
        let mut device = self.0.control.lock();
        let mut taken = Taken::default();
        if policy.is_by_shares() || workspace.accounts.has_limits() {
            let by_shares = if policy.is_by_shares() { bytes } else { 0 };
            taken = workspace.by_shares(&mut device, by_shares, policy)?;
        }
        if bytes > taken.bytes && !policy.is_by_shares() {
            let more = workspace.by_scores(&mut device, bytes - taken.bytes, policy)?;
            (taken.bytes, taken.victims) = (taken.bytes + more.bytes, taken.victims + more.victims);
        }
        if bytes > 0 || taken.victims > 0 {
            let ns = start.elapsed().as_nanos().unsigned_abs();
            pressure.latency.add(ns);
            trace::reclaim(policy.name(), bytes, taken.bytes, taken.victims, ns);
        }
        Ok(())
    }
}
