//! What the engine does with each of the device's replies.

use toleo_abi::{Format, LineAddr, Pfn, set_bits};
use toleo_link::{Error, Reply, Request};
use toleo_trip::{Grant, PageVersions, StealthVersion};

use super::Protection;
use super::run::Run;
use crate::probes::{Change, Moment};
use crate::{Cause, Stop};

#[cold]
fn out_of_step(pfn: Pfn) -> Stop {
    Stop::DeviceLost(format!("it changed the versions of frame {:#x} unasked", pfn.0))
}

impl Protection {
    #[inline]
    pub(super) fn take_reply(&mut self, request: Request, reply: &Reply) -> Result<(), Stop> {
        if let Request::Update(line) = request {
            self.probes.update_answered(line, reply);
        }
        match (request, reply) {
            (Request::Read(pfn), Reply::Versions(versions)) => self.confirm(pfn, versions)?,
            (Request::Update(line), &Reply::Granted(grant)) => self.granted(line, grant)?,
            (Request::Update(line), Reply::Done) if !self.link.has_versions => {
                self.probe(Moment::Before(Change::Write), line)?;
                self.written(Run::of(line, StealthVersion::new(0)));
                self.probe_written(line)?;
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
            (Request::Read(pfn) | Request::Rekey(pfn), Reply::Lost) => self.forget_versions(pfn),
            (Request::Update(line), Reply::Lost) => self.cannot_write(line)?,
            (Request::Poll, Reply::Notice(notice)) => self.link.news.notice = Some(notice.clone()),
            (Request::Acknowledge(_) | Request::Pool(_) | Request::SharePool, Reply::Done) => {}
            (Request::SharePool, Reply::Rejected) => {
                return Err(Stop::Failed("the device has no shared pool".to_owned()));
            }
            (Request::Counters, Reply::Counters(counters)) => self.link.news.counters = **counters,
            (Request::PoolCounters, Reply::Counters(counters)) => {
                self.link.news.pool_counters = **counters
            }
            _ => return Err(Error::Malformed.into()),
        }
        Ok(())
    }

    /// Asks about a page that the device says it has lost. The answer comes in the link's order, so
    /// it concerns the page as it is then, and not one that has been freed and used again.
    pub(crate) fn ask_after(&mut self, pfn: Pfn) -> Result<(), Stop> {
        self.post(Request::Read(pfn))
    }

    /// The engine's copy must not outlive the device's entry. Lines in DRAM can no longer be opened.
    #[cold]
    fn forget_versions(&mut self, pfn: Pfn) {
        self.page(pfn).versions = None;
        self.front_end.reformat(pfn, Format::Flat);
    }

    /// A write-back that gets no version is lost, which is harmless only if its page has been freed.
    #[cold]
    fn cannot_write(&mut self, line: LineAddr) -> Result<(), Stop> {
        if self.page(line.pfn()).frees_under_way > 0 {
            return Ok(());
        }
        Err(Stop::Violation { address: line.address(), cause: Cause::VersionsLost })
    }

    /// The device is the authority: what the engine remembers must be what it has.
    fn confirm(&mut self, pfn: Pfn, versions: &PageVersions) -> Result<(), Stop> {
        let page = self.page(pfn);
        match &mut page.versions {
            _ if page.frees_under_way > 0 => {}
            Some(known) if known != versions => return Err(out_of_step(pfn)),
            Some(_) => {}
            unknown => {
                *unknown = Some(versions.clone());
                self.lift_to_floor(pfn);
            }
        }
        Ok(())
    }

    fn granted(&mut self, line: LineAddr, grant: Grant) -> Result<(), Stop> {
        self.probe(Moment::Before(Change::Write), line)?;
        match grant {
            Grant::Next(version) => self.granted_run(Run::of(line, version))?,
            Grant::Reset(base) => {
                self.counters.stealth_resets += 1;
                self.reencrypt(line.pfn(), base, line.bit())?;
                self.written(Run::of(line, base));
            }
        }
        self.probe_written(line)
    }

    /// Makes the device's increments in the engine's copy too. Both must come to the same version.
    #[inline(always)]
    pub(super) fn granted_run(&mut self, run: Run) -> Result<(), Stop> {
        let page = self.page(run.pfn);
        if page.frees_under_way > 0 {
            return Ok(());
        }
        let versions = page.versions.as_mut().ok_or_else(|| out_of_step(run.pfn))?;
        let before = versions.format();
        if set_bits(run.lines).any(|index| versions.increment(index) != run.version) {
            return Err(out_of_step(run.pfn));
        }
        let format = versions.format();
        if format != before {
            self.front_end.reformat(run.pfn, format);
        }
        self.written(run);
        Ok(())
    }

    /// The content of a page that has been freed since is not wanted.
    #[inline(always)]
    fn written(&mut self, run: Run) {
        let page = self.page(run.pfn);
        if page.frees_under_way > 0 {
            return;
        }
        page.queued &= !run.lines;
        page.valid |= run.lines;
        if page.held != 0 {
            self.release_held(run.pfn, run.lines);
        }
        self.image.seal_soon(run);
    }

    fn probe_written(&mut self, line: LineAddr) -> Result<(), Stop> {
        let is_wanted = self.page(line.pfn()).frees_under_way == 0;
        if is_wanted { self.probe(Moment::AfterWrite, line) } else { Ok(()) }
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
}
