// SPDX-License-Identifier: GPL-2.0

//! Work that repeats until it is stopped. `kernel::workqueue` cannot cancel work.

use kernel::{
    bindings, impl_has_delayed_work, new_delayed_work,
    prelude::*,
    sync::Arc,
    time::msecs_to_jiffies,
    workqueue::{self, DelayedWork, WorkItem},
};

/// What a [`Ticker`] does.
pub(crate) trait Periodic: Send + Sync + 'static {
    /// The time from the end of one tick to the start of the next.
    const PERIOD_MS: u32;

    /// Runs in a worker thread, and may sleep.
    fn tick(&self);
}

#[pin_data]
struct Item<T: Periodic> {
    #[pin]
    work: DelayedWork<Self>,
    job: T,
}

impl_has_delayed_work! {
    impl{T: Periodic} HasDelayedWork<Self> for Item<T> { self.work }
}

impl<T: Periodic> WorkItem for Item<T> {
    type Pointer = Arc<Self>;

    fn run(this: Arc<Self>) {
        this.job.tick();
        schedule(this);
    }
}

fn schedule<T: Periodic>(item: Arc<Item<T>>) {
    // It is refused only when the work has been disabled.
    let _ = workqueue::system_long().enqueue_delayed(item, msecs_to_jiffies(T::PERIOD_MS));
}

/// Ticks until it is stopped or dropped.
pub(crate) struct Ticker<T: Periodic>(Arc<Item<T>>);

impl<T: Periodic> Ticker<T> {
    pub(crate) fn start(job: T) -> Result<Self> {
        let item = pin_init!(Item {
            work <- new_delayed_work!("toleo_ticker"),
            job,
        });
        let item = Arc::pin_init(item, GFP_KERNEL)?;
        schedule(item.clone());
        Ok(Self(item))
    }

    /// When this returns, no tick runs or will run.
    pub(crate) fn stop(&self) {
        let work = (&raw const self.0.work).cast::<bindings::delayed_work>();
        // SAFETY: A `DelayedWork` is a transparent `struct delayed_work`, and this one is initialised.
        if unsafe { bindings::disable_delayed_work_sync(work.cast_mut()) } {
            // SAFETY: The work was pending, so the queue held a reference from `Arc::into_raw`,
            // which `run` will now never take back.
            drop(unsafe { Arc::from_raw(Arc::as_ptr(&self.0)) });
        }
    }
}

impl<T: Periodic> Drop for Ticker<T> {
    fn drop(&mut self) {
        self.stop();
    }
}
