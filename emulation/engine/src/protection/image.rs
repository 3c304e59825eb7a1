//! The protected image of RAM, and the lines that are on their way into it.
//!
//! Lines are encrypted in the order of their grants, here or by the helper. Until the helper is
//! done with a line it has not left the chip: a fill is served without DRAM, and a change of its
//! page's upper version waits.

use std::sync::Arc;

use foldhash::HashMap;
use toleo_abi::{LineAddr, Pfn};

use super::ahead::Ahead;
use super::pages::Page;
use super::run::Run;
use super::sealer::Sealer;
use crate::helper::{Backlog, Ticket};
use crate::{Cause, Dram, GuestRam, Line, Nonce, Stop};

/// Lines in one job of the helper's. It starts on those while more are granted.
const LINES_IN_A_JOB: u32 = 1024;

pub(super) struct Image {
    sealer: Arc<Sealer>,
    ahead: Ahead,
    last_filled: Pfn,
    /// Lines that count as valid, and that nobody has begun to encrypt. How many follows.
    granted: Vec<Run>,
    granted_lines: u32,
    /// Who is to encrypt them, if not this thread.
    helper: Option<Arc<Backlog>>,
    /// The helper's last job, unless that is known to be done, and each page's lines in its jobs.
    last_job: Option<(Arc<Backlog>, Ticket)>,
    with_helper: HashMap<Pfn, u64>,
}

impl Image {
    pub(super) fn new(sealer: Arc<Sealer>) -> Self {
        Self {
            sealer,
            ahead: Ahead::default(),
            last_filled: Pfn(0),
            granted: Vec::new(),
            granted_lines: 0,
            helper: None,
            last_job: None,
            with_helper: HashMap::default(),
        }
    }

    /// Another view of the same memory, under the same keys, for another shard.
    pub(super) fn sibling(&self) -> Self {
        Self::new(self.sealer.clone())
    }

    #[inline(always)]
    pub(super) fn ram(&self) -> &GuestRam {
        &self.sealer.ram
    }

    /// DRAM, with every granted line in it.
    pub(super) fn dram(&mut self) -> &Dram {
        self.finish();
        &self.sealer.dram
    }

    /// DRAM, with those of one page in it.
    #[inline]
    pub(super) fn dram_of(&mut self, pfn: Pfn) -> &Dram {
        self.finish_page(pfn);
        &self.sealer.dram
    }

    /// Returns when every granted line of one page is in DRAM.
    #[inline]
    pub(super) fn finish_page(&mut self, pfn: Pfn) {
        if self.lines_with_helper(pfn) != 0 || self.granted.iter().any(|run| run.pfn == pfn) {
            self.finish();
        }
    }

    /// A bit for each line of a page that the helper may not have written yet.
    #[inline(always)]
    pub(super) fn lines_with_helper(&mut self, pfn: Pfn) -> u64 {
        match &self.last_job {
            None => 0,
            Some((backlog, ticket)) if backlog.is_done(*ticket) => {
                self.wait_for_helper();
                0
            }
            Some(_) => self.with_helper.get(&pfn).copied().unwrap_or(0),
        }
    }

    /// Says who encrypts the lines that are granted from now until [`Self::end_grants`].
    pub(super) fn begin_grants(&mut self, helper: Option<Arc<Backlog>>) {
        self.helper = helper;
    }

    /// Has what RAM holds in some lines encrypted, under the version that they have been granted.
    #[inline(always)]
    pub(super) fn seal_soon(&mut self, run: Run) {
        self.granted.push(run);
        self.granted_lines += run.lines.count_ones();
        if self.granted_lines >= LINES_IN_A_JOB {
            self.pass_on();
        }
    }

    /// After this, each granted line is in DRAM or with the helper.
    pub(super) fn end_grants(&mut self) {
        self.pass_on();
        self.helper = None;
    }

    #[inline(never)]
    fn pass_on(&mut self) {
        let Some(backlog) = self.helper.clone() else { return self.finish() };
        if std::mem::take(&mut self.granted_lines) > 0 {
            let next = Vec::with_capacity(self.granted.len());
            let (runs, sealer) = (std::mem::replace(&mut self.granted, next), self.sealer.clone());
            runs.iter().for_each(|run| *self.with_helper.entry(run.pfn).or_default() |= run.lines);
            let ticket = backlog.push(move || sealer.seal_runs(&runs));
            self.last_job = Some((backlog, ticket));
        }
    }

    #[inline(never)]
    fn wait_for_helper(&mut self) {
        if let Some((backlog, ticket)) = self.last_job.take() {
            backlog.finish(ticket);
            self.with_helper.clear();
        }
    }

    /// Returns when every granted line is in DRAM.
    pub(super) fn finish(&mut self) {
        self.wait_for_helper();
        if std::mem::take(&mut self.granted_lines) > 0 {
            self.sealer.seal_runs(&self.granted);
            self.granted.clear();
        }
    }

    /// Encrypts lines that do not come from RAM. None of their page may be on its way.
    pub(super) fn seal_these(&self, lines: impl Iterator<Item = (Nonce, Line)>) {
        self.sealer.seal(lines);
    }

    /// Starts the host's cache misses for a fill all at once, so that they overlap. Within a page,
    /// the host's own prefetcher does that, and this returns false.
    #[inline]
    pub(super) fn prefetch(&mut self, line: LineAddr, store: bool) -> bool {
        if std::mem::replace(&mut self.last_filled, line.pfn()) == line.pfn() {
            return false;
        }
        self.sealer.dram.prefetch(line);
        if !store {
            self.sealer.ram.prefetch(line);
        }
        true
    }

    /// Checks the MAC of a line that is in DRAM, decrypts it, and lets `look` see it beside RAM.
    #[inline(always)]
    pub(super) fn open<T>(
        &mut self,
        page: &mut Page,
        line: LineAddr,
        cause: Cause,
        look: impl FnOnce(&GuestRam, &Line) -> T,
    ) -> Result<T, Stop> {
        let (Sealer { ram, dram, cipher }, index) = (&*self.sealer, line.index() as u8);
        // A stream shows by its first two lines from either end.
        if matches!((std::mem::replace(&mut page.last_opened, index), index), (0, 1) | (63, 62)) {
            let open = |it| self.ahead.open(line.pfn(), it, dram, cipher);
            page.opened = page.versions.as_ref().map(open);
        }
        let (sealed, upper) = dram.read(line);
        let Some(versions) = &page.versions else {
            return Err(Stop::Violation { address: line.address(), cause: Cause::VersionsLost });
        };
        let nonce = Nonce(line, upper, versions.get(line.index()));
        let alone;
        let plaintext = match page.opened.and_then(|index| self.ahead.recall(index, nonce, &sealed))
        {
            Some(known) => known,
            None => {
                alone = cipher.open(nonce, sealed);
                alone.as_ref()
            }
        };
        let found = plaintext.map(|plaintext| look(ram, plaintext));
        found.ok_or_else(|| Stop::Violation { address: line.address(), cause })
    }
}
