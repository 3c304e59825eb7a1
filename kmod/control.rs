// SPDX-License-Identifier: GPL-2.0

//! The way to the device for all that can sleep: one caller at a time, and none during a reset.
//!
//! The lock is the driver's innermost. Nothing allocates or touches user memory under it.

use kernel::{
    new_condvar, new_mutex,
    prelude::*,
    sync::{Arc, CondVar, Mutex, MutexGuard},
};

use crate::{
    abi::{
        doorbell::{self, Downgrade},
        mmr::{Mmr, Watermarks},
        Pfn, UpgradedPage,
    },
    mailbox::Mailbox,
    regs::Registers,
};

struct State {
    mailbox: Mailbox,
    /// What the register should hold. A reset clears the device's copy.
    marks: Watermarks,
    suspended: bool,
    /// Callers that wait for a reset to end.
    waiters: usize,
}

#[pin_data]
pub(crate) struct Control {
    regs: Arc<Registers>,
    #[pin]
    state: Mutex<State>,
    /// Signalled when a reset ends, and when its last waiter gets in.
    #[pin]
    turn: CondVar,
}

impl Control {
    pub(crate) fn new(regs: Arc<Registers>, mailbox: Mailbox) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            state <- new_mutex!(State {
                mailbox,
                marks: regs.watermarks()?,
                suspended: false,
                waiters: 0,
            }),
            turn <- new_condvar!(),
            regs,
        })
    }

    /// Waits until the device is free and answers.
    pub(crate) fn lock(&self) -> Access<'_> {
        let mut state = self.state.lock();
        if state.suspended {
            state.waiters += 1;
            while state.suspended {
                self.turn.wait(&mut state);
            }
            state.waiters -= 1;
            if state.waiters == 0 {
                self.turn.notify_all();
            }
        }
        Access {
            regs: &self.regs,
            state,
        }
    }

    /// Keeps callers out. Those that the last reset held up go first, so resets cannot starve them.
    pub(crate) fn suspend(&self) {
        let mut state = self.state.lock();
        while state.waiters > 0 {
            self.turn.wait(&mut state);
        }
        state.suspended = true;
    }

    /// Lets callers in again, after the holder of the result.
    pub(crate) fn resume(&self) -> Access<'_> {
        let mut state = self.state.lock();
        state.suspended = false;
        self.turn.notify_all();
        Access {
            regs: &self.regs,
            state,
        }
    }
}

/// A turn at the device. Every method that reaches it fails with `ENODEV` after unbind.
pub(crate) struct Access<'a> {
    regs: &'a Registers,
    state: MutexGuard<'a, State>,
}

impl Access<'_> {
    /// See [`Registers::read`].
    pub(crate) fn read(&self, register: Mmr) -> Result<u64> {
        self.regs.read(register)
    }

    /// See [`Mailbox::list`].
    pub(crate) fn list_upgraded(&mut self, first: Pfn, pages: &mut KVVec<UpgradedPage>) -> Result {
        self.state.mailbox.list(self.regs, first, pages)
    }

    /// Makes a page flat and keeps its content, so it is safe whoever has the frame.
    pub(crate) fn rekey(&self, pfn: Pfn) -> Result {
        self.regs.downgrade(Downgrade {
            actions: doorbell::REKEY,
            first: pfn,
            order: 0,
        })
    }

    /// Lets the freed lines of some frames be read again, as zeros.
    #[cfg(CONFIG_MEMORY_HOTPLUG)]
    pub(crate) fn release(&self, mut frames: core::ops::Range<u64>) -> Result {
        while !frames.is_empty() {
            let order = (frames.end - frames.start).ilog2().min(doorbell::MAX_ORDER);
            self.regs.downgrade(Downgrade {
                actions: doorbell::RELEASE,
                first: Pfn(frames.start),
                order,
            })?;
            frames.start += 1 << order;
        }
        Ok(())
    }

    pub(crate) fn watermarks(&self) -> Result<Watermarks> {
        self.regs.watermarks()
    }

    /// The device judges the pressure afresh, and raises its interrupt if there is any.
    pub(crate) fn set_watermarks(&mut self, marks: Watermarks) -> Result {
        self.regs.write(Mmr::Watermarks, marks.to_raw())?;
        self.state.marks = marks;
        Ok(())
    }

    /// Writes the marks again, which repeats an interrupt that nobody could hear.
    pub(crate) fn rearm(&mut self) -> Result {
        self.set_watermarks(self.state.marks)
    }
}
