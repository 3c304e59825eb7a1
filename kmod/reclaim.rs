// SPDX-License-Identifier: GPL-2.0

//! Makes room when the device asks for it: from the high mark down to the low one.
//!
//! Reclaim runs in the interrupt's thread and allocates nothing. It dirties memory too, but the
//! engine holds rejected write-backs without stalling a CPU, so that cannot block it.

use core::cmp::Reverse;

use kernel::{
    irq::{IrqReturn, ThreadedHandler},
    prelude::*,
    sync::{atomic::Relaxed, Arc},
    time::{msecs_to_jiffies, Delta, Instant, Monotonic},
};

use crate::{
    abi::{mmr::Mmr, Format, Pfn, UpgradedPage},
    device::Toleo,
    events,
    policy::Policy,
    pressure::{Candidates, User},
};

/// How long a user policy may take to end the pressure.
const USER_PATIENCE: Delta = Delta::from_secs(1);
/// How often its work is checked, if it does not say that it has done some.
const USER_CHECK_MS: u32 = 100;

/// The handler of the device's one vector, which signals pressure and event records.
pub(crate) struct PressureIrq(pub(crate) Arc<Toleo>);

impl ThreadedHandler for PressureIrq {
    fn handle_threaded(&self) -> IrqReturn {
        self.0.pressure.thread_steps.add(1, Relaxed);
        self.answer();
        events::report(&self.0);
        self.0.pressure.thread_steps.add(1, Relaxed);
        IrqReturn::Handled
    }
}

impl PressureIrq {
    /// Ends the pressure, if there is any. After a failure the watchdog tries again.
    pub(crate) fn answer(&self) {
        self.0.pressure.changed.notify_all();
        if let Err(error) = self.relieve() {
            dev_err!(self.0.dev, "reclaim failed: {:?}\n", error);
        }
    }

    /// Returns when this spell of pressure is over. The next one raises its own interrupt.
    fn relieve(&self) -> Result {
        let pressure = &self.0.pressure;
        let read = |register| self.0.control.lock().read(register);
        let (spell, start) = (read(Mmr::PressureEvents)?, Instant::<Monotonic>::now());
        let mut took_over = false;
        loop {
            let mut state = pressure.state.lock();
            let excess = read(Mmr::Excess)?;
            if state.shut_down || excess == 0 {
                return Ok(());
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
                took_over = true;
            }
        }
    }

    /// One round: REKEYs the policy's victims until `bytes` are free.
    fn reclaim(&self, mut bytes: u64) -> Result {
        let toleo = &*self.0;
        let mut candidates = toleo.pressure.candidates.lock();
        let Candidates { pages, cursor } = &mut *candidates;
        let mut device = toleo.control.lock();
        device.list_upgraded(*cursor, pages)?;

        let next = match pages.last() {
            Some(last) if pages.len() == pages.capacity() => Pfn(last.pfn.0 + 1),
            _ => Pfn(0),
        };
        // A part of the list gives only its worse half, or the policy would have no choice.
        let is_whole = *cursor == Pfn(0) && next == Pfn(0);
        let most = if is_whole {
            pages.len()
        } else {
            pages.len() / 2
        };
        *cursor = next;

        // No more victims are needed than if all were uneven, and no fewer than if all were full.
        let policy = toleo.pressure.policy();
        let entries = |bytes: u64, format: Format| bytes.div_ceil(format.dynamic_bytes()) as usize;
        let (mut rest, _) = split_off_best(pages, most.min(entries(bytes, Format::Uneven)), policy);
        while bytes > 0 && !rest.is_empty() {
            let victims;
            (victims, rest) = split_off_best(rest, entries(bytes, Format::Full), policy);
            for page in victims {
                device.rekey(page.pfn)?;
                bytes = bytes.saturating_sub(page.format.dynamic_bytes());
            }
        }
        Ok(())
    }
}

/// Splits `pages` into the `count` with the highest scores and the others, in linear time.
fn split_off_best<'a>(
    pages: &'a mut [UpgradedPage],
    count: usize,
    policy: &dyn Policy,
) -> (&'a mut [UpgradedPage], &'a mut [UpgradedPage]) {
    if count < pages.len() {
        pages.select_nth_unstable_by_key(count, |page| Reverse(policy.score(page)));
    }
    pages.split_at_mut(count.min(pages.len()))
}
