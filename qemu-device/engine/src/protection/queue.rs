//! Write-backs, and the batches that carry requests to the device.

use std::time::Duration;

use toleo_abi::{FULL_ENTRY_SIZE, LINES_PER_PAGE, LineAddr, UNEVEN_ENTRY_SIZE, set_bits};
use toleo_link::{Error, MAX_BATCH, Notice, Request};

use super::Protection;
use crate::Stop;

const SMALLEST_BATCH: usize = 16;
/// How many answers ahead a page's record is prefetched.
const LOOK_AHEAD: usize = 8;

impl Protection {
    /// A dirty line has left the LLC. Its content is taken from RAM when its version arrives.
    #[inline(always)]
    pub(crate) fn write_back(&mut self, line: LineAddr) -> Result<(), Stop> {
        self.front_end.touch_mac(line, true);
        let page = self.page(line.pfn());
        if page.held & line.bit() != 0 {
            return Ok(());
        }
        page.queued |= line.bit();
        self.probes.update_sent(line);
        self.post(Request::Update(line))
    }

    #[inline]
    pub(super) fn post(&mut self, request: Request) -> Result<(), Stop> {
        self.queue.push(request);
        if self.queue.len() < self.send_at { Ok(()) } else { self.exchange_batches() }
    }

    #[inline(never)]
    fn exchange_batches(&mut self) -> Result<(), Stop> {
        self.collect()?;
        if self.can_retry() { self.settle() } else { self.send() }
    }

    /// Waits until every request is answered, and as many held write-backs as fit are written.
    pub(crate) fn settle(&mut self) -> Result<(), Stop> {
        self.collect()?;
        loop {
            self.send()?;
            self.collect()?;
            if !self.can_retry() {
                return Ok(());
            }
            self.queue_held();
        }
    }

    /// Pages whose held lines are sure to be granted.
    fn pages_that_fit(&self) -> usize {
        self.answer.room as usize / FULL_ENTRY_SIZE
    }

    fn can_retry(&self) -> bool {
        !self.held.is_empty() && self.pages_that_fit() > 0
    }

    fn queue_held(&mut self) {
        for pfn in self.held.oldest().take(self.pages_that_fit()) {
            if self.queue.len() + LINES_PER_PAGE > MAX_BATCH {
                break;
            }
            let lines = set_bits(self.pages.get(pfn).held);
            for line in lines {
                self.probes.update_sent(pfn.line(line));
                self.queue.push(Request::Update(pfn.line(line)));
            }
        }
    }

    fn send(&mut self) -> Result<(), Stop> {
        if !self.queue.is_empty() {
            self.device.send(&self.queue)?;
            std::mem::swap(&mut self.queue, &mut self.sent);
        }
        Ok(())
    }

    /// Waits for the answer to the batch that was sent, and acts on it.
    fn collect(&mut self) -> Result<(), Stop> {
        if self.sent.is_empty() {
            return Ok(());
        }
        let (mut sent, mut answer) =
            (std::mem::take(&mut self.sent), std::mem::take(&mut self.answer));
        let room = answer.room;
        self.device.receive(&mut answer)?;
        if answer.replies.len() != sent.len() {
            return Err(Error::Malformed.into());
        }
        if answer.room > room {
            self.held.space_was_freed();
        }
        // Batches shrink with the room, so that the OS hears of pressure before the area is full.
        let share = answer.room as usize / self.pages.shards();
        self.send_at = (share / UNEVEN_ENTRY_SIZE / 8).clamp(SMALLEST_BATCH, MAX_BATCH);
        for (index, (&request, reply)) in sent.iter().zip(&answer.replies).enumerate() {
            if let Some(pfn) = sent.get(index + LOOK_AHEAD).and_then(|later| later.page()) {
                self.pages.prefetch(pfn);
            }
            self.take_reply(request, reply)?;
        }
        sent.clear();
        self.seal_now();
        (self.sent, self.answer) = (sent, answer);
        Ok(())
    }

    fn ask(&mut self, request: Request) -> Result<(), Stop> {
        self.post(request)?;
        self.settle()
    }

    pub(crate) fn poll(&mut self) -> Result<Notice, Stop> {
        self.ask(Request::Poll)?;
        Ok(self.notice.take().ok_or(Error::Malformed)?)
    }

    pub(crate) fn acknowledge(&mut self, ticket: u64) -> Result<(), Stop> {
        self.ask(Request::Acknowledge(ticket))
    }

    /// Reads the device's counters, and with them learns of room for held write-backs.
    pub(crate) fn read_counters(&mut self) -> Result<(), Stop> {
        self.queue_counters();
        self.settle()
    }

    /// Lets guest time pass for the held write-backs of every shard.
    pub(crate) fn wait(&mut self, elapsed: Duration) -> Result<(), Stop> {
        self.held.wait(elapsed)
    }

    pub(crate) fn holds_any(&self) -> bool {
        !self.held.is_empty()
    }

    /// They go in one batch, so that the pool's are a part of the host's.
    fn queue_counters(&mut self) {
        self.queue.push(Request::Counters);
        self.queue.extend(self.ram.map.pool().map(|_| Request::PoolCounters));
    }

    /// Reads the device's counters after a stop, and acts on nothing else.
    pub(crate) fn read_counters_last(&mut self) -> Result<(), Stop> {
        if !std::mem::take(&mut self.sent).is_empty() {
            self.device.receive(&mut self.answer)?;
        }
        self.queue.clear();
        self.queue_counters();
        self.send()?;
        self.collect()
    }
}
