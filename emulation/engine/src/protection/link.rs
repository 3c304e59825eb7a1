//! The requests that wait for the device, and the one batch that it has.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use toleo_abi::{LineAddr, UNEVEN_ENTRY_SIZE};
use toleo_link::{Answer, Error, Exchange, Fault, MAX_BATCH, Notice, Request};
use toleo_trip::Counters;

use super::digest::Digest;
use crate::helper::{Backlog, Ticket};

const SMALLEST_BATCH: usize = 16;

/// What the thread that talks to the device needs.
struct Wire {
    device: Box<dyn Exchange>,
    sent: Vec<Request>,
    answer: Answer,
    digest: Digest,
    /// What the helper met.
    failure: Option<Error>,
}

impl Wire {
    fn receive(&mut self, gathers: bool) -> Result<(), Error> {
        self.device.receive(&mut self.answer)?;
        if self.answer.replies.len() != self.sent.len() {
            return Err(Error::Malformed);
        }
        self.digest.room = self.answer.room;
        self.digest.steps.clear();
        self.digest.others.clear();
        let mut pairs = self.sent.iter().zip(&mut self.answer.replies);
        pairs.try_for_each(|(&request, reply)| self.digest.add(request, reply, gathers))
    }
}

/// Who takes in the answer to the batch that the device has.
enum Receiver {
    ThisThread,
    Helper(Arc<Backlog>, Ticket),
}

/// What the device has said of itself.
#[derive(Default)]
pub(super) struct News {
    pub(super) notice: Option<Notice>,
    pub(super) counters: Counters,
    pub(super) pool_counters: Counters,
    /// Bytes of the dynamic area that this host can still take.
    pub(super) room: u64,
}

pub(super) struct Link {
    wire: Arc<Mutex<Wire>>,
    /// False for the baseline, whose every version is zero.
    pub(super) has_versions: bool,
    takes_runs: bool,
    pub(super) queue: Vec<Request>,
    /// UPDATEs that have joined the one before them in the queue.
    joined: usize,
    /// The queue is due when it stands for so many single requests.
    send_at: usize,
    under_way: Option<Receiver>,
    spare: Digest,
    pub(super) news: News,
}

fn lock(wire: &Mutex<Wire>) -> MutexGuard<'_, Wire> {
    wire.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Link {
    pub(super) fn new(device: Box<dyn Exchange>, queue: Vec<Request>) -> Self {
        let (has_versions, (sent, answer, digest, failure)) =
            (device.has_versions(), Default::default());
        Self {
            takes_runs: device.takes_runs(),
            joined: 0,
            wire: Arc::new(Mutex::new(Wire { device, sent, answer, digest, failure })),
            has_versions,
            queue,
            send_at: 1,
            under_way: None,
            spare: Digest::default(),
            news: News::default(),
        }
    }

    /// Its device and its queue. Nothing has been sent yet.
    pub(super) fn into_parts(self) -> (Box<dyn Exchange>, Vec<Request>) {
        let wire = Arc::into_inner(self.wire).expect("the helper has had no batch");
        (wire.into_inner().unwrap_or_else(PoisonError::into_inner).device, self.queue)
    }

    /// Queues an UPDATE. If it goes on from the last request, the two become one run.
    #[inline(always)]
    pub(super) fn queue_update(&mut self, line: LineAddr) {
        if let Some(last) = self.queue.last_mut().filter(|_| self.takes_runs) {
            let lines = match *last {
                Request::Update(earlier) if earlier.pfn() == line.pfn() => earlier.bit(),
                Request::Updates(pfn, lines) if pfn == line.pfn() => lines,
                _ => u64::MAX,
            };
            if lines < line.bit() {
                *last = Request::Updates(line.pfn(), lines | line.bit());
                self.joined += 1;
                return;
            }
        }
        self.queue.push(Request::Update(line));
    }

    /// How many single requests the queue stands for.
    #[inline]
    pub(super) fn waiting(&self) -> usize {
        self.queue.len() + self.joined
    }

    #[inline]
    pub(super) fn is_due(&self) -> bool {
        self.waiting() >= self.send_at
    }

    pub(super) fn drop_queue(&mut self) {
        self.queue.clear();
        self.joined = 0;
    }

    /// Sends the queue, or has the helper send it and take in the answer. No batch is under way.
    pub(super) fn send(&mut self, helper: Option<Arc<Backlog>>) -> Result<(), Error> {
        if self.queue.is_empty() {
            return Ok(());
        }
        let mut wire = lock(&self.wire);
        let Wire { device, sent, .. } = &mut *wire;
        std::mem::swap(&mut self.queue, sent);
        self.queue.clear();
        self.joined = 0;
        let Some(backlog) = helper else {
            return device.send(sent).map(|()| self.under_way = Some(Receiver::ThisThread));
        };
        drop(wire);
        let wire = self.wire.clone();
        let ticket = backlog.push(move || {
            let wire = &mut *lock(&wire);
            wire.failure = wire.device.send(&wire.sent).and_then(|()| wire.receive(true)).err();
        });
        self.under_way = Some(Receiver::Helper(backlog, ticket));
        Ok(())
    }

    /// Waits for the answer to the batch that is under way, if any is. Unless it `gathers`, each
    /// reply is among the others. Pass the result to [`Self::recycle`].
    pub(super) fn receive(
        &mut self,
        gathers: bool,
        shards: usize,
    ) -> Result<Option<Digest>, Error> {
        match self.under_way.take() {
            None => return Ok(None),
            Some(Receiver::ThisThread) => lock(&self.wire).receive(gathers)?,
            Some(Receiver::Helper(backlog, ticket)) => backlog.finish(ticket),
        }
        let mut wire = lock(&self.wire);
        wire.failure.take().map_or(Ok(()), Err)?;
        let digest = std::mem::replace(&mut wire.digest, std::mem::take(&mut self.spare));
        self.news.room = digest.room;
        // Batches shrink with the room, so that the OS hears of pressure before the area is full.
        let share = digest.room as usize / shards;
        self.send_at = (share / UNEVEN_ENTRY_SIZE / 8).clamp(SMALLEST_BATCH, MAX_BATCH);
        Ok(Some(digest))
    }

    pub(super) fn recycle(&mut self, digest: Digest) {
        self.spare = digest;
    }

    pub(super) fn key_refreshes(&self) -> u64 {
        lock(&self.wire).device.key_refreshes()
    }

    pub(super) fn disturb(&mut self, fault: Fault) {
        lock(&self.wire).device.inject(fault);
    }
}
