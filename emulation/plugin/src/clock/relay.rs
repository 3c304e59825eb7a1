// SPDX-License-Identifier: GPL-2.0-only

//! Hands steps to another thread, one batch at a time.

use std::convert::Infallible;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use toleo_engine::Step;

#[derive(Default)]
struct Batch {
    steps: Vec<Step>,
    is_handed_over: bool,
}

#[derive(Default)]
pub(super) struct Relay {
    batch: Mutex<Batch>,
    has_changed: Condvar,
}

impl Relay {
    fn wait_until(&self, is_handed_over: bool) -> MutexGuard<'_, Batch> {
        let batch = self.batch.lock().unwrap_or_else(PoisonError::into_inner);
        let batch = self.has_changed.wait_while(batch, |it| it.is_handed_over != is_handed_over);
        batch.unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns when the other thread has done with the last batch.
    pub(super) fn settle(&self) {
        drop(self.wait_until(false));
    }

    pub(super) fn hand_over(&self, fill: impl FnOnce(&mut Vec<Step>)) {
        let mut batch = self.wait_until(false);
        fill(&mut batch.steps);
        batch.is_handed_over = true;
        drop(batch);
        self.has_changed.notify_all();
    }

    /// The other thread's life.
    pub(super) fn serve(&self, take: impl Fn(&[Step])) -> Infallible {
        loop {
            let mut batch = self.wait_until(true);
            take(&batch.steps);
            batch.is_handed_over = false;
            drop(batch);
            self.has_changed.notify_all();
        }
    }
}
