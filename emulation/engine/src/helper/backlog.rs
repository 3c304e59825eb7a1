//! Jobs that run in their order, each once, on whichever thread gets to them first.
//!
//! A thread that needs a job's result never depends on the helper's being scheduled: it runs the
//! waiting jobs itself. It can only be held up by the one job that the helper is in.

use std::collections::VecDeque;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::{Acquire, Release};
#[cfg(not(test))]
use std::sync::{Condvar, Mutex, MutexGuard, atomic::AtomicU64};

#[cfg(test)]
use loom::sync::{Condvar, Mutex, MutexGuard, atomic::AtomicU64};

/// How often a thread looks whether the helper has finished, before it sleeps.
const SPINS: u32 = if cfg!(test) { 1 } else { 2000 };

type Job = Box<dyn FnOnce() + Send>;

/// Stands for a job and all before it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ticket(u64);

#[derive(Default)]
struct Waiting {
    jobs: VecDeque<Job>,
    issued: u64,
    is_helper_asleep: bool,
    is_closed: bool,
}

#[derive(Default)]
pub(crate) struct Backlog {
    waiting: Mutex<Waiting>,
    news: Condvar,
    /// Held from before a job is taken until it is counted.
    turn: Mutex<()>,
    done: AtomicU64,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Backlog {
    pub(crate) fn push(&self, job: impl FnOnce() + Send + 'static) -> Ticket {
        let mut waiting = lock(&self.waiting);
        waiting.jobs.push_back(Box::new(job));
        waiting.issued += 1;
        let ticket = Ticket(waiting.issued);
        if std::mem::take(&mut waiting.is_helper_asleep) {
            drop(waiting);
            self.news.notify_one();
        }
        ticket
    }

    /// If so, the caller sees all that those jobs wrote.
    #[inline]
    pub(crate) fn is_done(&self, ticket: Ticket) -> bool {
        self.done.load(Acquire) >= ticket.0
    }

    /// Returns when [`Self::is_done`] holds.
    pub(crate) fn finish(&self, ticket: Ticket) {
        let mut spins = 0;
        while !self.is_done(ticket) {
            let turn = match self.turn.try_lock() {
                Ok(turn) => turn,
                Err(_) if spins < SPINS => {
                    spins += 1;
                    std::hint::spin_loop();
                    continue;
                }
                Err(_) => lock(&self.turn),
            };
            if !self.is_done(ticket) {
                self.run_one(turn);
            }
        }
    }

    fn run_one(&self, _turn: MutexGuard<'_, ()>) {
        let job = lock(&self.waiting).jobs.pop_front();
        if let Some(job) = job {
            job();
            self.done.fetch_add(1, Release);
        }
    }

    /// The helper's whole life. It sleeps while there is nothing to do.
    pub(crate) fn serve(&self) {
        loop {
            let mut waiting = lock(&self.waiting);
            while waiting.jobs.is_empty() {
                if waiting.is_closed {
                    return;
                }
                waiting.is_helper_asleep = true;
                waiting = self.news.wait(waiting).unwrap_or_else(PoisonError::into_inner);
            }
            drop(waiting);
            self.run_one(lock(&self.turn));
        }
    }

    /// Lets [`Self::serve`] return once every job has been taken.
    pub(crate) fn close(&self) {
        lock(&self.waiting).is_closed = true;
        self.news.notify_one();
    }
}

/// Loom runs each of these in every order that the two threads can take, with up to four
/// preemptions, and under every reordering that the atomics allow.
#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    /// Each job appends its number as a digit. That is not atomic, and orders nothing by itself.
    fn check(test: fn(&Backlog, &dyn Fn(u64) -> Ticket, &AtomicU64)) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(4);
        model.check(move || {
            let (backlog, digits) = (Arc::new(Backlog::default()), Arc::new(AtomicU64::new(0)));
            let served = backlog.clone();
            let helper = loom::thread::spawn(move || served.serve());
            let append = |digit| {
                let digits = digits.clone();
                backlog.push(move || digits.store(digits.load(Relaxed) * 10 + digit, Relaxed))
            };
            test(&backlog, &append, &digits);
            backlog.close();
            helper.join().unwrap();
            assert_eq!(digits.load(Relaxed), 123);
        });
    }

    #[test]
    fn jobs_run_once_and_in_order_and_whoever_finishes_one_sees_its_writes() {
        check(|backlog, append, digits| {
            backlog.finish([1, 2].map(append)[1]);
            assert_eq!(digits.load(Relaxed), 12);
            if backlog.is_done(append(3)) {
                assert_eq!(digits.load(Relaxed), 123);
            }
        });
    }

    #[test]
    fn the_helper_never_sleeps_through_a_job() {
        check(|backlog, append, _| {
            let last = [1, 2, 3].map(append)[2];
            while !backlog.is_done(last) {
                loom::thread::yield_now();
            }
        });
    }
}
