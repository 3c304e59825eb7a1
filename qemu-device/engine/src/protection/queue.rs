//! Write-backs, and the batches that carry requests to the device.

use std::time::Duration;

use toleo_abi::{FULL_ENTRY_SIZE, LINES_PER_PAGE, LineAddr, Pfn, UNEVEN_ENTRY_SIZE};
use toleo_link::{Error, MAX_BATCH, Notice, Reply, Request};
use toleo_trip::{PageVersions, Update};

use super::Protection;
use crate::{Attack, Stop, lines_in};

const SMALLEST_BATCH: usize = 16;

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
        if self.queue.len() < self.send_at {
            return Ok(());
        }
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
            let lines = lines_in(self.pages[pfn.0 as usize].held);
            self.queue.extend(lines.map(|line| Request::Update(pfn.line(line))));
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
        self.send_at =
            (answer.room as usize / UNEVEN_ENTRY_SIZE / 8).clamp(SMALLEST_BATCH, MAX_BATCH);
        for (request, reply) in sent.drain(..).zip(answer.replies.drain(..)) {
            self.take_reply(request, reply)?;
        }
        (self.sent, self.answer) = (sent, answer);
        Ok(())
    }

    fn take_reply(&mut self, request: Request, reply: Reply) -> Result<(), Stop> {
        match (request, reply) {
            (Request::Read(pfn), Reply::Versions(versions)) => self.confirm(pfn, versions)?,
            (Request::Update(line), Reply::Updated(update)) => self.granted(line, update)?,
            (Request::Update(line), Reply::Rejected) => self.rejected(line),
            (Request::Rekey(pfn), Reply::Updated(update)) => self.apply(pfn, update, 0)?,
            (Request::UvUpdate(pfn) | Request::Reset(pfn), Reply::Done) => {
                let page = self.page(pfn);
                page.frees_under_way -= 1;
                page.versions = None;
            }
            (Request::Poll, Reply::Notice(notice)) => self.notice = Some(notice),
            (Request::Acknowledge(_), Reply::Done) => {}
            (Request::Counters, Reply::Counters(counters)) => self.device_counters = counters,
            _ => return Err(Error::Malformed.into()),
        }
        Ok(())
    }

    /// The device is the authority: what the engine remembers must be what it has.
    fn confirm(&mut self, pfn: Pfn, versions: PageVersions) -> Result<(), Stop> {
        match &mut self.page(pfn).versions {
            Some(known) if *known != versions => Err(Stop::DeviceLost(format!(
                "it changed the versions of frame {:#x} unasked",
                pfn.0
            ))),
            known => {
                *known = Some(versions);
                Ok(())
            }
        }
    }

    fn granted(&mut self, line: LineAddr, update: Update) -> Result<(), Stop> {
        self.counters.stealth_resets += u64::from(update.reset);
        self.let_attacker_copy(Attack::Replay, line);
        self.apply(line.pfn(), update, line.bit())?;
        if self.page(line.pfn()).frees_under_way == 0 {
            self.seal(line);
            self.page(line.pfn()).queued &= !line.bit();
            self.release_held(line.pfn(), line.bit());
            self.attack_after_write(line)?;
        }
        Ok(())
    }

    fn rejected(&mut self, line: LineAddr) {
        let page = self.page(line.pfn());
        if page.frees_under_way > 0 {
            return;
        }
        page.queued &= !line.bit();
        if page.held & line.bit() == 0 {
            page.held |= line.bit();
            self.held.add(line.pfn());
        }
    }

    pub(super) fn release_held(&mut self, pfn: Pfn, lines: u64) {
        let page = self.page(pfn);
        let released = (page.held & lines).count_ones();
        if released > 0 {
            page.held &= !lines;
            let page_is_clear = page.held == 0;
            self.held.release(pfn, released, page_is_clear);
        }
    }

    fn ask(&mut self, request: Request) -> Result<(), Stop> {
        self.post(request)?;
        self.settle()
    }

    pub(crate) fn poll(&mut self) -> Result<Notice, Stop> {
        self.ask(Request::Poll)?;
        Ok(self.notice.take().ok_or(Error::Malformed)?)
    }

    /// The guest goes on when the device has this, so all else must have taken effect first.
    pub(crate) fn acknowledge(&mut self, ticket: u64) -> Result<(), Stop> {
        self.settle()?;
        self.ask(Request::Acknowledge(ticket))
    }

    pub(crate) fn tick(&mut self, elapsed: Duration) -> Result<(), Stop> {
        self.settle()?;
        self.ask(Request::Counters)?;
        self.held.wait(elapsed)
    }

    /// Reads the device's counters after a stop, and acts on nothing else.
    pub(crate) fn read_counters_last(&mut self) -> Result<(), Stop> {
        if !std::mem::take(&mut self.sent).is_empty() {
            self.device.receive(&mut self.answer)?;
        }
        self.queue = vec![Request::Counters];
        self.send()?;
        self.collect()
    }
}
