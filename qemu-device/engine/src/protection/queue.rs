//! Write-backs, and the batches that carry requests to the device.

use std::time::Duration;

use toleo_abi::{FULL_ENTRY_SIZE, LINES_PER_PAGE, LineAddr, Pfn, UNEVEN_ENTRY_SIZE, set_bits};
use toleo_link::{Error, MAX_BATCH, Notice, Reply, Request};
use toleo_trip::{Grant, PageVersions, StealthVersion};

use super::Protection;
use crate::{Attack, Step, Stop};

const SMALLEST_BATCH: usize = 16;
/// How many answers ahead a page's record is prefetched.
const LOOK_AHEAD: usize = 8;

#[cold]
fn out_of_step(pfn: Pfn) -> Stop {
    Stop::DeviceLost(format!("it changed the versions of frame {:#x} unasked", pfn.0))
}

impl Protection {
    /// A dirty line has left the LLC. Its content is taken from RAM when its version arrives.
    #[inline]
    pub(crate) fn write_back(&mut self, line: LineAddr) -> Result<(), Stop> {
        self.touch_mac(line);
        let page = self.page(line.pfn());
        if page.held & line.bit() != 0 {
            return Ok(());
        }
        page.queued |= line.bit();
        self.journal.keep_place();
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
                self.journal.keep_place();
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
        self.send_at =
            (answer.room as usize / UNEVEN_ENTRY_SIZE / 8).clamp(SMALLEST_BATCH, MAX_BATCH);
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

    #[inline]
    fn take_reply(&mut self, request: Request, reply: &Reply) -> Result<(), Stop> {
        if let Request::Update(line) = request {
            let written = (!matches!(reply, Reply::Rejected)).then_some(Step::WriteBack(line));
            let reset = matches!(reply, Reply::Granted(Grant::Reset(_)))
                .then_some(Step::StealthReset(line.pfn()));
            self.journal.fill_place(written.into_iter().chain(reset));
        }
        match (request, reply) {
            (Request::Read(pfn), Reply::Versions(versions)) => self.confirm(pfn, versions)?,
            (Request::Update(line), &Reply::Granted(grant)) => self.granted(line, grant)?,
            (Request::Update(line), Reply::Done) if !self.fresh => {
                self.let_attacker_copy(Attack::Replay, line);
                self.written(line, StealthVersion::new(0))?;
            }
            (Request::Update(line), Reply::Rejected) => self.rejected(line),
            (Request::Rekey(pfn), &Reply::Granted(Grant::Reset(base))) => {
                self.reencrypt(pfn, base, 0)?
            }
            (Request::UvUpdate(pfn) | Request::Reset(pfn), Reply::Done) => {
                let page = self.page(pfn);
                page.frees_under_way -= 1;
                page.versions = None;
            }
            (Request::Poll, Reply::Notice(notice)) => self.notice = Some(notice.clone()),
            (Request::Acknowledge(_), Reply::Done) => {}
            (Request::Counters, Reply::Counters(counters)) => self.device_counters = **counters,
            _ => return Err(Error::Malformed.into()),
        }
        Ok(())
    }

    /// The device is the authority: what the engine remembers must be what it has.
    fn confirm(&mut self, pfn: Pfn, versions: &PageVersions) -> Result<(), Stop> {
        let page = self.page(pfn);
        match &mut page.versions {
            _ if page.frees_under_way > 0 => {}
            Some(known) if known != versions => return Err(out_of_step(pfn)),
            Some(_) => {}
            unknown => *unknown = Some(versions.clone()),
        }
        Ok(())
    }

    #[inline]
    fn granted(&mut self, line: LineAddr, grant: Grant) -> Result<(), Stop> {
        self.let_attacker_copy(Attack::Replay, line);
        let version = match grant {
            Grant::Next(_) if self.page(line.pfn()).frees_under_way > 0 => return Ok(()),
            Grant::Next(version) => self.follow(line, version).map(|()| version)?,
            Grant::Reset(base) => {
                self.counters.stealth_resets += 1;
                self.reencrypt(line.pfn(), base, line.bit()).map(|()| base)?
            }
        };
        self.written(line, version)
    }

    /// Makes the device's increment in the engine's copy too. Both must come to the same version.
    #[inline]
    fn follow(&mut self, line: LineAddr, granted: StealthVersion) -> Result<(), Stop> {
        let pfn = line.pfn();
        let versions = self.page(pfn).versions.as_mut().ok_or_else(|| out_of_step(pfn))?;
        let before = versions.format();
        if versions.increment(line.index()) != granted {
            return Err(out_of_step(pfn));
        }
        let format = versions.format();
        if format != before {
            self.version_cache.reformat(pfn, format);
        }
        Ok(())
    }

    #[inline]
    fn written(&mut self, line: LineAddr, version: StealthVersion) -> Result<(), Stop> {
        let page = self.page(line.pfn());
        if page.frees_under_way > 0 {
            return Ok(());
        }
        page.queued &= !line.bit();
        self.seal_soon(line, version);
        self.release_held(line.pfn(), line.bit());
        self.attack_after_write(line)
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

    #[inline]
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
