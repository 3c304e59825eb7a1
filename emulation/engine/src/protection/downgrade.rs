//! The engine's part when a page returns to the flat format. Each way raises the upper version.

use toleo_abi::{Format, Pfn, set_bits};
use toleo_link::Request;
use toleo_timing::Usage;
use toleo_trip::{PageVersions, StealthVersion};

use super::{Page, Protection};
use crate::cipher::Nonce;
use crate::probes::{Change, Moment};
use crate::{Cause, Step, Stop};

impl Protection {
    /// The OS's UV_UPDATE. The caller has dropped the page's lines from the LLC.
    pub(crate) fn uv_update(&mut self, pfn: Pfn) -> Result<(), Stop> {
        self.scramble(pfn)?;
        self.page(pfn).frees_under_way += 1;
        self.post(Request::UvUpdate(pfn))
    }

    /// RESET. It scrambles the page itself, unless a UV_UPDATE has just done so.
    pub(crate) fn reset(&mut self, pfn: Pfn) -> Result<(), Stop> {
        if !self.page(pfn).raised {
            self.scramble(pfn)?;
        }
        let page = self.page(pfn);
        page.raised = false;
        page.frees_under_way += 1;
        self.probes.step(Step::Reset(pfn));
        self.post(Request::Reset(pfn))
    }

    /// REKEY. The page is re-encrypted when the reply comes.
    pub(crate) fn rekey(&mut self, pfn: Pfn) -> Result<(), Stop> {
        self.page(pfn).usage.touch();
        self.probes.step(Step::Rekey(pfn));
        self.post(Request::Rekey(pfn))
    }

    /// RELEASE. A freed line is already wiped and not in DRAM, so it becomes an unwritten one.
    pub(crate) fn release(&mut self, pfn: Pfn) {
        if let Some(page) = self.pages.existing(pfn) {
            page.scrambled = 0;
        }
    }

    /// Makes a page's content unreadable, in DRAM and in the emulator's plaintext.
    fn scramble(&mut self, pfn: Pfn) -> Result<(), Stop> {
        self.probe(Moment::Before(Change::Free), pfn.line(0))?;
        self.release_held(pfn, u64::MAX);
        self.front_end.free_page(pfn, &mut self.pages.get(pfn).usage);
        let usage = self.page(pfn).usage;
        // A block that comes online is freed whole, before this stay has an upper version in it.
        if usage != Usage::Untouched || self.stays.floor(pfn).is_none() {
            self.image.dram_of(pfn).raise_upper_version(pfn);
        }
        // Memory that comes online is freed whole, and must not take the host's memory for that.
        if usage != Usage::Untouched || self.image.ram().is_backed(pfn) {
            self.image.ram().wipe(pfn);
        }
        let page = self.page(pfn);
        *page = Page {
            scrambled: u64::MAX,
            raised: true,
            frees_under_way: page.frees_under_way,
            usage,
            ..Page::default()
        };
        Ok(())
    }

    /// The device's UV_UPDATE. Every line is verified first, so a tampered one is never laundered.
    ///
    /// The caller is about to seal the lines in `replaced` anew.
    pub(super) fn reencrypt(
        &mut self,
        pfn: Pfn,
        base: StealthVersion,
        replaced: u64,
    ) -> Result<(), Stop> {
        self.image.finish_page(pfn);
        self.probe(Moment::Before(Change::Reencryption), pfn.line(0))?;
        let lines = set_bits(self.page(pfn).valid & !replaced).map(|i| pfn.line(i));
        let contents = lines.clone().map(|line| self.open(line, Cause::MacAtReencryption));
        let contents = contents.collect::<Result<Vec<_>, _>>()?;
        self.counters.reencrypted_lines += contents.len() as u64;

        self.lift_to_floor(pfn);
        let upper = self.image.dram_of(pfn).raise_upper_version(pfn);
        self.image.seal_these(lines.map(|line| Nonce(line, upper, base)).zip(contents));
        self.page(pfn).versions = Some(PageVersions::flat(base));
        self.front_end.reformat(pfn, Format::Flat);
        Ok(())
    }
}
