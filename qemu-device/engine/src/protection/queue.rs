//! Write-backs, and the batches that carry requests to the device.

use std::time::Duration;

use toleo_abi::{FULL_ENTRY_SIZE, LINES_PER_PAGE, LineAddr};
use toleo_link::{Error, MAX_BATCH, Notice, Reply, Request};

use super::Protection;
use crate::{Stop, lines_in};

/// The queue is sent at this length, so that one more page's lines always fit a batch.
const SEND_AT: usize = MAX_BATCH - LINES_PER_PAGE;

impl Protection {
    /// A dirty line has left the LLC. Its content is taken from RAM when its version arrives.
    pub(crate) fn write_back(&mut self, line: LineAddr) -> Result<(), Stop> {
        self.touch_mac(line);
        let page = self.page(line.pfn());
        if page.held & line.bit() != 0 {
            return Ok(());
        }
        page.queued |= line.bit();
        self.post(Request::Update(line))
    }

    pub(super) fn post(&mut self, request: Request) -> Result<(), Stop> {
        self.queue.push(request);
        if self.queue.len() < SEND_AT { Ok(()) } else { self.settle() }
    }

    /// Sends the queue, then as many held write-backs as are sure to fit.
    pub(crate) fn settle(&mut self) -> Result<(), Stop> {
        self.send()?;
        self.retry_held()
    }

    fn retry_held(&mut self) -> Result<(), Stop> {
        loop {
            let sure_to_fit = self.answer.room as usize / FULL_ENTRY_SIZE;
            for pfn in self.held.oldest().take(sure_to_fit) {
                if self.queue.len() > SEND_AT {
                    break;
                }
                let lines = lines_in(self.pages[pfn.0 as usize].held);
                self.queue.extend(lines.map(|line| Request::Update(pfn.line(line))));
            }
            if self.queue.is_empty() {
                return Ok(());
            }
            self.send()?;
        }
    }

    /// One round trip. Returns the notice, if the batch asked for one.
    fn send(&mut self) -> Result<Option<Notice>, Stop> {
        if self.queue.is_empty() {
            return Ok(None);
        }
        let (mut queue, mut answer) =
            (std::mem::take(&mut self.queue), std::mem::take(&mut self.answer));
        let room = answer.room;
        self.device.exchange(&queue, &mut answer)?;
        if answer.room > room {
            self.held.space_was_freed();
        }
        let mut notice = None;
        for (request, reply) in queue.drain(..).zip(answer.replies.drain(..)) {
            match (request, reply) {
                (Request::Read(pfn), Reply::Versions(versions)) => {
                    self.versions.insert(pfn, versions)
                }
                (Request::Update(line), Reply::Updated(update)) => self.granted(line, update)?,
                (Request::Update(line), Reply::Rejected) => self.rejected(line),
                (Request::Rekey(pfn), Reply::Updated(update)) => self.apply(pfn, update, 0)?,
                (Request::Poll, Reply::Notice(new)) => notice = Some(new),
                (Request::Counters, Reply::Counters(counters)) => self.device_counters = counters,
                (
                    Request::UvUpdate(_) | Request::Reset(_) | Request::Acknowledge(_),
                    Reply::Done,
                ) => {}
                _ => return Err(Error::Malformed.into()),
            }
        }
        (self.queue, self.answer) = (queue, answer);
        Ok(notice)
    }

    fn granted(&mut self, line: LineAddr, update: toleo_trip::Update) -> Result<(), Stop> {
        let stealth = update.versions.get(line.index());
        self.counters.stealth_resets += u64::from(update.before_reset.is_some());
        self.apply(line.pfn(), update, line.bit())?;
        self.seal(line, stealth);
        self.page(line.pfn()).queued &= !line.bit();
        self.release_held(line.pfn(), line.bit());
        Ok(())
    }

    fn rejected(&mut self, line: LineAddr) {
        let page = self.page(line.pfn());
        page.queued &= !line.bit();
        if page.held & line.bit() == 0 {
            page.held |= line.bit();
            self.held.add(line.pfn());
        }
    }

    pub(super) fn release_held(&mut self, pfn: toleo_abi::Pfn, lines: u64) {
        let page = self.page(pfn);
        let released = (page.held & lines).count_ones();
        if released > 0 {
            page.held &= !lines;
            let page_is_clear = page.held == 0;
            self.held.release(pfn, released, page_is_clear);
        }
    }

    pub(crate) fn poll(&mut self) -> Result<Notice, Stop> {
        self.queue.push(Request::Poll);
        let notice = self.send()?.ok_or(Error::Malformed)?;
        self.retry_held()?;
        Ok(notice)
    }

    pub(crate) fn acknowledge(&mut self, ticket: u64) -> Result<(), Stop> {
        self.settle()?;
        self.queue.push(Request::Acknowledge(ticket));
        self.settle()
    }

    pub(crate) fn tick(&mut self, elapsed: Duration) -> Result<(), Stop> {
        self.settle()?;
        self.queue.push(Request::Counters);
        self.settle()?;
        self.held.wait(elapsed)
    }

    /// Reads the device's counters after a stop, when nothing else may be sent.
    pub(crate) fn read_counters_last(&mut self) {
        self.queue = vec![Request::Counters];
        // If it fails, the counters of the last tick stand.
        self.send().ok();
    }
}
