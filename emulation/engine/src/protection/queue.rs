//! Write-backs, and the batches that carry requests to the device.

use std::sync::Arc;
use std::time::Duration;

use toleo_abi::{FULL_ENTRY_SIZE, LINES_PER_PAGE, LineAddr, set_bits};
use toleo_link::{Error, MAX_BATCH, Notice, Request};

use super::Protection;
use crate::Stop;
use crate::helper::Backlog;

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
        self.link.queue_update(line);
        self.exchange_if_due()
    }

    #[inline]
    pub(super) fn post(&mut self, request: Request) -> Result<(), Stop> {
        self.link.queue.push(request);
        self.exchange_if_due()
    }

    #[inline]
    fn exchange_if_due(&mut self) -> Result<(), Stop> {
        if self.link.is_due() { self.exchange_batches() } else { Ok(()) }
    }

    #[inline(never)]
    fn exchange_batches(&mut self) -> Result<(), Stop> {
        // An instrument must see each step as it is taken.
        let is_watched = self.probes.has_any();
        let helper = if is_watched { None } else { self.helper.for_batch(self.link.waiting()) };
        self.collect(helper.clone())?;
        if self.can_retry() { self.settle() } else { Ok(self.link.send(helper)?) }
    }

    /// Waits until every request is answered, every granted line is in DRAM, and as many held
    /// write-backs as fit are written.
    pub(crate) fn settle(&mut self) -> Result<(), Stop> {
        self.collect(None)?;
        self.image.finish();
        loop {
            self.link.send(None)?;
            self.collect(None)?;
            if !self.can_retry() {
                return Ok(());
            }
            self.queue_held();
        }
    }

    /// Pages whose held lines are sure to be granted.
    fn pages_that_fit(&self) -> usize {
        self.link.news.room as usize / FULL_ENTRY_SIZE
    }

    fn can_retry(&self) -> bool {
        !self.held.is_empty() && self.pages_that_fit() > 0
    }

    fn queue_held(&mut self) {
        for pfn in self.held.oldest().take(self.pages_that_fit()) {
            if self.link.waiting() + LINES_PER_PAGE > MAX_BATCH {
                break;
            }
            let lines = set_bits(self.pages.get(pfn).held);
            for line in lines {
                self.probes.update_sent(pfn.line(line));
                self.link.queue_update(pfn.line(line));
            }
        }
    }

    /// Waits for the answer to the batch that was sent, and acts on it.
    fn collect(&mut self, helper: Option<Arc<Backlog>>) -> Result<(), Stop> {
        let (room, gathers) = (self.link.news.room, !self.probes.has_any());
        let Some(digest) = self.link.receive(gathers, self.pages.shards())? else { return Ok(()) };
        if self.link.news.room > room {
            self.held.space_was_freed();
        }
        self.image.begin_grants(helper);
        let unseen = digest.steps.iter().take(LOOK_AHEAD).filter(|step| step.is_none()).count();
        let (mut others, mut later_others) = (digest.others.iter(), digest.others[unseen..].iter());
        for (index, step) in digest.steps.iter().enumerate() {
            let later = digest.steps.get(index + LOOK_AHEAD).and_then(|step| match step {
                Some(run) => Some(run.pfn),
                None => later_others.next()?.0.page(),
            });
            later.into_iter().for_each(|pfn| self.pages.prefetch(pfn));
            match step {
                Some(run) => self.granted_run(*run)?,
                None => others.next().map_or(Ok(()), |(it, reply)| self.take_reply(*it, reply))?,
            }
        }
        self.image.end_grants();
        self.link.recycle(digest);
        Ok(())
    }

    fn ask(&mut self, request: Request) -> Result<(), Stop> {
        self.post(request)?;
        self.settle()
    }

    pub(crate) fn poll(&mut self) -> Result<Notice, Stop> {
        self.ask(Request::Poll)?;
        Ok(self.link.news.notice.take().ok_or(Error::Malformed)?)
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
        self.link.queue.push(Request::Counters);
        self.link.queue.extend(self.image.ram().map.pool().map(|_| Request::PoolCounters));
    }

    /// Reads the device's counters after a stop, and acts on nothing else.
    pub(crate) fn read_counters_last(&mut self) -> Result<(), Stop> {
        self.link.receive(true, self.pages.shards())?;
        self.link.drop_queue();
        self.queue_counters();
        self.link.send(None)?;
        self.collect(None)
    }
}
