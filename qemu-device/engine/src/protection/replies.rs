//! What the engine does with each of the device's replies.

use toleo_abi::{Format, LineAddr, Pfn};
use toleo_link::{Error, Reply, Request};
use toleo_trip::{Grant, PageVersions, StealthVersion};

use super::Protection;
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
            (Request::Update(line), Reply::Done) if !self.fresh => {
                self.probe(Moment::Before(Change::Write), line)?;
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
            (Request::Read(pfn) | Request::Rekey(pfn), Reply::Lost) => self.forget_versions(pfn),
            (Request::Update(line), Reply::Lost) => self.cannot_write(line)?,
            (Request::Poll, Reply::Notice(notice)) => self.notice = Some(notice.clone()),
            (Request::Acknowledge(_) | Request::Pool(_) | Request::SharePool, Reply::Done) => {}
            (Request::SharePool, Reply::Rejected) => {
                return Err(Stop::Failed("the device has no shared pool".to_owned()));
            }
            (Request::Counters, Reply::Counters(counters)) => self.device_counters = **counters,
            (Request::PoolCounters, Reply::Counters(counters)) => self.pool_counters = **counters,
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

    #[inline(always)]
    fn granted(&mut self, line: LineAddr, grant: Grant) -> Result<(), Stop> {
        self.probe(Moment::Before(Change::Write), line)?;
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
    #[inline(always)]
    fn follow(&mut self, line: LineAddr, granted: StealthVersion) -> Result<(), Stop> {
        let pfn = line.pfn();
        let versions = self.page(pfn).versions.as_mut().ok_or_else(|| out_of_step(pfn))?;
        let before = versions.format();
        if versions.increment(line.index()) != granted {
            return Err(out_of_step(pfn));
        }
        let format = versions.format();
        if format != before {
            self.front_end.reformat(pfn, format);
        }
        Ok(())
    }

    #[inline(always)]
    fn written(&mut self, line: LineAddr, version: StealthVersion) -> Result<(), Stop> {
        let page = self.page(line.pfn());
        if page.frees_under_way > 0 {
            return Ok(());
        }
        page.queued &= !line.bit();
        page.valid |= line.bit();
        if page.held != 0 {
            self.release_held(line.pfn(), line.bit());
        }
        self.seal_soon(line, version);
        self.probe(Moment::AfterWrite, line)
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
