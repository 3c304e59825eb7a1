//! The engine's part when a page returns to the flat format. Each way raises the upper version.

use toleo_abi::{LINE_SIZE, LINES_PER_PAGE, Pfn};
use toleo_link::Request;
use toleo_trip::{PageVersions, Update};

use super::{Page, Protection};
use crate::cipher::Nonce;
use crate::{Attack, Cause, Stop, lines_in};

impl Protection {
    /// The OS's UV_UPDATE. The caller has dropped the page's lines from the LLC.
    pub(crate) fn uv_update(&mut self, pfn: Pfn) -> Result<(), Stop> {
        self.scramble(pfn);
        self.page(pfn).frees_under_way += 1;
        self.post(Request::UvUpdate(pfn))
    }

    /// RESET. It scrambles the page itself, unless a UV_UPDATE has just done so.
    pub(crate) fn reset(&mut self, pfn: Pfn) -> Result<(), Stop> {
        if !self.page(pfn).raised {
            self.scramble(pfn);
        }
        let page = self.page(pfn);
        page.raised = false;
        page.frees_under_way += 1;
        self.post(Request::Reset(pfn))
    }

    /// REKEY. The page is re-encrypted when the reply comes.
    pub(crate) fn rekey(&mut self, pfn: Pfn) -> Result<(), Stop> {
        self.post(Request::Rekey(pfn))
    }

    /// Makes a page's content unreadable, in DRAM and in the emulator's plaintext.
    fn scramble(&mut self, pfn: Pfn) {
        self.let_attacker_copy(Attack::ReplayFree, pfn.line(0));
        self.release_held(pfn, u64::MAX);
        self.version_cache.remove(pfn);
        self.dram.raise_upper_version(pfn);
        self.ram.wipe(pfn);
        let page = self.page(pfn);
        *page = Page {
            scrambled: u64::MAX,
            raised: true,
            frees_under_way: page.frees_under_way,
            ..Page::default()
        };
    }

    /// Takes in a page's new versions. The caller is about to seal the lines in `replaced` anew.
    pub(super) fn apply(&mut self, pfn: Pfn, update: Update, replaced: u64) -> Result<(), Stop> {
        if update.reset {
            self.reencrypt(pfn, &update.versions, replaced)?;
        }
        if self.page(pfn).format() != update.versions.format() {
            self.version_cache.reformat(pfn, update.versions.format());
        }
        self.page(pfn).versions = Some(update.versions);
        Ok(())
    }

    /// The device's UV_UPDATE. Every line is verified first, so a tampered one is never laundered.
    fn reencrypt(&mut self, pfn: Pfn, new: &PageVersions, replaced: u64) -> Result<(), Stop> {
        self.let_attacker_copy(Attack::ReplayReset, pfn.line(0));
        let lines = self.page(pfn).valid & !replaced;
        let mut content = [[0; LINE_SIZE]; LINES_PER_PAGE];
        for i in lines_in(lines) {
            content[i] = self.open(pfn.line(i), Cause::MacAtReencryption)?;
        }
        let upper = self.dram.raise_upper_version(pfn);
        for i in lines_in(lines) {
            self.dram.write(
                pfn.line(i),
                &self.cipher.seal(Nonce(pfn.line(i), upper, new.get(i)), content[i]),
            );
        }
        self.counters.reencrypted_lines += u64::from(lines.count_ones());
        Ok(())
    }
}
