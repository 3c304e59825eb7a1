// SPDX-License-Identifier: GPL-2.0

//! The way to the device for all that can sleep: one caller at a time, and none during a pause.
//!
//! The lock is the driver's innermost. Nothing allocates or touches user memory under it.

use core::ops::Range;

use kernel::{
    new_condvar, new_mutex,
    prelude::*,
    sync::{Arc, CondVar, CondVarTimeoutResult, Mutex, MutexGuard},
    time::msecs_to_jiffies,
};

use crate::{
    abi::{
        doorbell::{self, Downgrade},
        event::Log,
        mmr::{Mmr, Watermarks},
        pool, Pfn, UpgradedPage,
    },
    mailbox::{Event, Mailbox},
    regs::Registers,
};

/// How long a caller waits for a reset to end. A reset of the bus takes a second.
const PATIENCE_MS: u32 = 10_000;

/// Why the device is left alone for a while.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pause {
    /// Callers wait for its end.
    Reset,
    /// Callers get `EAGAIN`, because the kernel waits for some of them before it sleeps.
    Sleep,
}

/// What has changed since the last look.
pub(crate) enum Presence {
    Same,
    Gone,
    Back,
}

/// What the device may have missed, and must be told again.
#[derive(Default)]
struct Owed {
    settings: bool,
    downgrades: bool,
    /// Covers all memory that went offline while the device did not answer.
    release: Option<Range<u64>>,
}

struct State {
    mailbox: Mailbox,
    /// What the register should hold. A reset clears the device's copy.
    marks: Watermarks,
    pause: Option<Pause>,
    /// Callers that wait for a reset to end.
    waiters: usize,
    /// The device has failed for good, or the driver is leaving.
    is_closed: bool,
    /// [`Mmr::Outages`] at the last look, or `None` if the device did not answer.
    outages: Option<u64>,
    owed: Owed,
}

#[pin_data]
pub(crate) struct Control {
    regs: Arc<Registers>,
    #[pin]
    state: Mutex<State>,
    /// Signalled when a pause ends, and when its last waiter leaves.
    #[pin]
    turn: CondVar,
}

impl Control {
    pub(crate) fn new(regs: Arc<Registers>, mailbox: Mailbox) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            state <- new_mutex!(State {
                mailbox,
                marks: regs.watermarks()?,
                pause: None,
                waiters: 0,
                is_closed: false,
                outages: Some(regs.read(Mmr::Outages)?),
                owed: Owed::default(),
            }),
            turn <- new_condvar!(),
            regs,
        })
    }

    /// Waits for as long as `must_wait` holds, but not past [`PATIENCE_MS`] or a signal.
    fn wait(&self, state: &mut MutexGuard<'_, State>, must_wait: fn(&State) -> bool) -> Result {
        let mut left = msecs_to_jiffies(PATIENCE_MS);
        while must_wait(state) {
            left = match self.turn.wait_interruptible_timeout(state, left) {
                CondVarTimeoutResult::Woken { jiffies } => jiffies,
                CondVarTimeoutResult::Signal { .. } => return Err(ERESTARTSYS),
                CondVarTimeoutResult::Timeout => return Err(EBUSY),
            };
        }
        Ok(())
    }

    /// Waits until the device is free, and any reset is over.
    pub(crate) fn lock(&self) -> Access<'_> {
        let is_in_reset = |state: &State| state.pause == Some(Pause::Reset) && !state.is_closed;
        let (mut state, mut waited) = (self.state.lock(), Ok(()));
        if is_in_reset(&state) {
            state.waiters += 1;
            waited = self.wait(&mut state, is_in_reset);
            state.waiters -= 1;
            if state.waiters == 0 {
                self.turn.notify_all();
            }
        }
        self.access(state, waited)
    }

    fn access<'a>(&'a self, state: MutexGuard<'a, State>, waited: Result) -> Access<'a> {
        let regs = match state.pause {
            _ if state.is_closed => Err(ENODEV),
            Some(_) => waited.and(Err(EAGAIN)),
            None => Ok(&*self.regs),
        };
        Access { regs, state }
    }

    /// Keeps callers out. Those that the last reset held up go first, so resets cannot starve them.
    pub(crate) fn pause(&self, pause: Pause) {
        let mut state = self.state.lock();
        // That is only fairness, and the pause must begin whether or not they came.
        let _ = self.wait(&mut state, |it| it.pause.is_none() && it.waiters > 0);
        state.pause = Some(pause);
        state.owed.settings = true;
        self.turn.notify_all();
    }

    /// Lets callers in again, after the holder of the result.
    pub(crate) fn resume(&self) -> Access<'_> {
        let mut state = self.state.lock();
        state.pause = None;
        self.turn.notify_all();
        self.access(state, Ok(()))
    }

    /// From now on every caller gets `ENODEV`.
    pub(crate) fn close(&self) {
        self.state.lock().is_closed = true;
        self.turn.notify_all();
    }

    /// Notes that any earlier write may have been lost.
    pub(crate) fn owe_everything(&self) {
        self.state.lock().owed.add_everything();
    }

    /// The text of the sysfs file `state`.
    pub(crate) fn state_name(&self) -> &'static str {
        let state = self.state.lock();
        match state.pause {
            _ if state.is_closed => "failed",
            Some(Pause::Reset) => "resetting",
            Some(Pause::Sleep) => "asleep",
            None if state.outages.is_none() => "gone",
            None if state.owed.is_anything() => "recovering",
            None => "running",
        }
    }

    pub(crate) fn mailbox_errors(&self) -> u64 {
        self.state.lock().mailbox.errors
    }
}

impl Owed {
    fn add_everything(&mut self) {
        (self.settings, self.downgrades) = (true, true);
    }

    fn is_anything(&self) -> bool {
        self.settings || self.downgrades || self.release.is_some()
    }
}

/// A turn at the device. If it cannot be used now, every method that would reach it says why.
pub(crate) struct Access<'a> {
    regs: Result<&'a Registers>,
    state: MutexGuard<'a, State>,
}

impl Access<'_> {
    /// See [`Registers::read`].
    pub(crate) fn read(&self, register: Mmr) -> Result<u64> {
        self.regs?.read(register)
    }

    /// See [`Mailbox::list`].
    pub(crate) fn list_upgraded<T: From<UpgradedPage>>(
        &mut self,
        first: Pfn,
        pages: &mut KVVec<T>,
    ) -> Result {
        self.state.mailbox.list(self.regs?, first, pages)
    }

    /// See [`Mailbox::pool_status`].
    pub(crate) fn pool_status(&mut self) -> Result<pool::Status> {
        self.state.mailbox.pool_status(self.regs?)
    }

    /// See [`Mailbox::take_blocks`].
    pub(crate) fn take_blocks(&mut self, count: u64) -> Result {
        self.state.mailbox.take_blocks(self.regs?, count)
    }

    /// See [`Mailbox::give_block`].
    pub(crate) fn give_block(&mut self, block: u64) -> Result {
        self.state.mailbox.give_block(self.regs?, block)
    }

    /// See [`Mailbox::event_status`].
    pub(crate) fn event_status(&self) -> Result<u32> {
        self.state.mailbox.event_status(self.regs?)
    }

    /// See [`Mailbox::take_event`].
    pub(crate) fn take_event(&mut self, log: Log) -> Result<Option<Event>> {
        self.state.mailbox.take_event(self.regs?, log)
    }

    /// Makes a page flat and keeps its content, so it is safe whoever has the frame.
    pub(crate) fn rekey(&self, pfn: Pfn) -> Result {
        self.regs?.downgrade(Downgrade {
            actions: doorbell::REKEY,
            first: pfn,
            order: 0,
        })
    }

    /// Lets the freed lines of some frames be read again, as zeros. After a failure,
    /// [`Self::restore`] does it.
    pub(crate) fn release(&mut self, mut frames: Range<u64>) -> Result {
        if let Some(owed) = &self.state.owed.release {
            frames = frames.start.min(owed.start)..frames.end.max(owed.end);
        }
        self.state.owed.release = Some(frames.clone());
        while !frames.is_empty() {
            let order = (frames.end - frames.start).ilog2().min(doorbell::MAX_ORDER);
            self.regs?.downgrade(Downgrade {
                actions: doorbell::RELEASE,
                first: Pfn(frames.start),
                order,
            })?;
            frames.start += 1 << order;
        }
        // A store to a device that is gone does not fail by itself.
        if Some(self.read(Mmr::Outages)?) == self.state.outages {
            self.state.owed.release = None;
        }
        Ok(())
    }

    pub(crate) fn watermarks(&self) -> Result<Watermarks> {
        self.regs?.watermarks()
    }

    /// The device judges the pressure afresh, and raises its interrupt if there is any.
    pub(crate) fn set_watermarks(&mut self, marks: Watermarks) -> Result {
        self.regs?.write(Mmr::Watermarks, marks.to_raw())?;
        self.state.marks = marks;
        Ok(())
    }

    /// Writes the marks again, which repeats an interrupt that nobody could hear.
    pub(crate) fn rearm(&mut self) -> Result {
        self.set_watermarks(self.state.marks)
    }

    /// # Errors
    ///
    /// `ENXIO` if the device is still gone.
    pub(crate) fn look(&mut self) -> Result<Presence> {
        let outages = match self.read(Mmr::Outages) {
            Err(error) if error == ENXIO && self.state.outages.is_some() => None,
            outages => Some(outages?),
        };
        if core::mem::replace(&mut self.state.outages, outages) == outages {
            return Ok(Presence::Same);
        }
        self.state.owed.add_everything();
        Ok(outages.map_or(Presence::Gone, |_| Presence::Back))
    }

    pub(crate) fn is_owed_anything(&self) -> bool {
        self.state.owed.is_anything()
    }

    /// Repeats the settings and the RELEASEs. If downgrades were missed too, it returns true, and
    /// the caller takes that debt over.
    pub(crate) fn restore(&mut self, has_missed_frees: bool) -> Result<bool> {
        self.state.owed.downgrades |= has_missed_frees;
        self.rearm()?;
        if let Some(frames) = self.state.owed.release.clone() {
            self.release(frames)?;
        }
        self.state.mailbox.enable_event_interrupts(self.regs?)?;
        self.state.owed.settings = false;
        Ok(core::mem::take(&mut self.state.owed.downgrades))
    }
}
