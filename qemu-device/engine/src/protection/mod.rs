//! The protected image of RAM, and the requests that keep it in step with the device.
//!
//! A round trip to the device's process costs more than a hundred fills, so no CPU waits for one.
//! Requests travel in ordered batches while the guest runs on. The engine keeps a copy of each
//! page's entry in step with the grants, so a fill is still checked at once; the READ that the
//! version caches call for is sent all the same, and its reply must agree.

mod ahead;
mod batch;
mod downgrade;
mod fill;
mod hand_over;
mod held;
mod pages;
mod queue;
mod reach;
mod replies;
mod seal;
mod sharing;
mod stays;
mod whole;

use toleo_abi::{LineAddr, Pfn};
use toleo_caches::MAC_CACHE_PER_CPU;
use toleo_link::{Answer, Exchange, Notice, Request};
use toleo_timing::{FrontEnd, PoolStart};
use toleo_trip::Counters;

use self::ahead::Ahead;
use self::batch::Batch;
pub(crate) use self::fill::Fill;
use self::held::Held;
use self::pages::{Page, Pages};
use self::sharing::{Tap, VersionCaches};
use self::stays::Stays;
use crate::cipher::{Cipher, Nonce};
use crate::probes::Probes;
use crate::{Cause, Dram, EngineCounters, GuestRam, Line, MemoryMap, Report, Stop};

/// All of memory, or one shard of it.
pub(crate) struct Protection {
    ram: GuestRam,
    dram: Dram,
    cipher: Cipher,
    pages: Pages,
    batch: Batch,
    ahead: Ahead,
    last_filled: Pfn,
    front_end: FrontEnd<VersionCaches>,
    device: Box<dyn Exchange>,
    /// False for the baseline, whose every version is zero.
    fresh: bool,
    /// Whether a load of a freed frame reads zeros, and does not stop the guest.
    pub(crate) reports_freed_loads: bool,
    queue: Vec<Request>,
    /// The batch that the device has.
    sent: Vec<Request>,
    answer: Answer,
    /// The queue is sent when it has this length.
    send_at: usize,
    notice: Option<Notice>,
    held: Held,
    stays: Stays,
    pub(crate) probes: Probes,
    counters: EngineCounters,
    device_counters: Counters,
    pool_counters: Counters,
}

fn front_end(versions: VersionCaches, cpus: usize, map: MemoryMap) -> FrontEnd<VersionCaches> {
    let pool = map.pool().map(|pool| PoolStart(LineAddr::containing(pool.start)));
    FrontEnd::new(versions, cpus * MAC_CACHE_PER_CPU, pool.unwrap_or(PoolStart::NONE))
}

impl Protection {
    pub(crate) fn new(cpus: usize, ram: GuestRam, dram: Dram, device: Box<dyn Exchange>) -> Self {
        let pool = ram.map.pool().map(|pool| Request::Pool(Pfn::containing(pool.start)));
        let queue = Vec::from_iter(pool);
        Self { queue, ..Self::with(cpus, ram, dram, Cipher::generate(), device) }
    }

    /// Deals the frames out in turn to a power of two of shards. Nothing has been touched yet.
    pub(crate) fn split(self, cpus: usize, shards: usize) -> impl Iterator<Item = Self> {
        let Self { ram, dram, cipher, device, mut queue, held, stays, .. } = self;
        let parts = Tap::all(device, shards).zip(VersionCaches::shared()).enumerate();
        parts.map(move |(index, (tap, versions))| Self {
            pages: Pages::new(ram.map.end(), index, shards),
            front_end: front_end(versions, cpus, ram.map),
            queue: std::mem::take(&mut queue),
            held: held.sibling(),
            stays: stays.clone(),
            ..Self::with(cpus, ram.clone(), dram.clone(), cipher.clone(), Box::new(tap))
        })
    }

    fn with(
        cpus: usize,
        ram: GuestRam,
        dram: Dram,
        cipher: Cipher,
        device: Box<dyn Exchange>,
    ) -> Self {
        Self {
            pages: Pages::new(ram.map.end(), 0, 1),
            batch: Batch::default(),
            ahead: Ahead::default(),
            last_filled: Pfn(0),
            front_end: front_end(VersionCaches::own(), cpus, ram.map),
            ram,
            dram,
            cipher,
            fresh: device.has_versions(),
            reports_freed_loads: false,
            device,
            queue: Vec::new(),
            sent: Vec::new(),
            answer: Answer::default(),
            send_at: 1,
            notice: None,
            held: Held::default(),
            stays: Stays::default(),
            probes: Probes::default(),
            counters: EngineCounters::default(),
            device_counters: Counters::default(),
            pool_counters: Counters::default(),
        }
    }

    /// The device's figures and the held write-backs are the whole engine's.
    pub(crate) fn report(&self) -> Report {
        let mut report = Report {
            engine: self.counters,
            device: self.device_counters,
            shared_pool: self.stays.figures(),
            key_refreshes: self.device.key_refreshes(),
            injected: self.probes.intruder.as_ref().and_then(|it| it.injected()),
            ..Report::default()
        };
        self.held.report(&mut report.engine);
        report.tiers.set_device(&self.device_counters, &self.pool_counters);
        self.front_end.report(&mut report);
        report
    }

    #[inline]
    fn page(&mut self, pfn: Pfn) -> &mut Page {
        self.pages.get(pfn)
    }

    /// A page has content that is wanted, until it is freed. True if it had none before.
    #[inline(always)]
    fn use_page(&mut self, pfn: Pfn) -> bool {
        self.front_end.use_page(pfn, &mut self.pages.get(pfn).usage)
    }

    /// Starts the host's cache misses for a fill all at once, so that they overlap. Within a page,
    /// the host's own prefetcher does that.
    #[inline]
    pub(crate) fn prefetch_fill(&mut self, line: LineAddr, store: bool) {
        if std::mem::replace(&mut self.last_filled, line.pfn()) == line.pfn() {
            return;
        }
        self.pages.prefetch(line.pfn());
        self.dram.prefetch(line);
        if !store {
            self.ram.prefetch(line);
        }
    }

    /// The same for the write-back that will follow it.
    #[inline]
    pub(crate) fn prefetch_write_back(&mut self, line: LineAddr) {
        self.pages.prefetch(line.pfn());
    }

    /// Checks a valid line's MAC and decrypts it.
    fn open(&mut self, line: LineAddr, cause: Cause) -> Result<Line, Stop> {
        self.open_for(line, cause, |_, plaintext| *plaintext)
    }

    /// The same, with no copy of the plaintext.
    #[inline(always)]
    fn open_for<T>(
        &mut self,
        line: LineAddr,
        cause: Cause,
        look: impl FnOnce(&GuestRam, &Line) -> T,
    ) -> Result<T, Stop> {
        let (page, index) = (self.pages.get(line.pfn()), line.index() as u8);
        // A stream shows by its first two lines from either end.
        if matches!((std::mem::replace(&mut page.last_opened, index), index), (0, 1) | (63, 62)) {
            let open = |it| self.ahead.open(line.pfn(), it, &self.dram, &self.cipher);
            page.opened = page.versions.as_ref().map(open);
        }
        let (sealed, upper) = self.dram.read(line);
        let Some(versions) = &page.versions else {
            return Err(Stop::Violation { address: line.address(), cause: Cause::VersionsLost });
        };
        let nonce = Nonce(line, upper, versions.get(line.index()));
        let alone;
        let plaintext = match page.opened.and_then(|index| self.ahead.recall(index, nonce, &sealed))
        {
            Some(known) => known,
            None => {
                alone = self.cipher.open(nonce, sealed);
                alone.as_ref()
            }
        };
        let found = plaintext.map(|plaintext| look(&self.ram, plaintext));
        found.ok_or_else(|| Stop::Violation { address: line.address(), cause })
    }
}
