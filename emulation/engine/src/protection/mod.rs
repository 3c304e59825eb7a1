//! The protected image of RAM, and the requests that keep it in step with the device.
//!
//! A round trip to the device's process costs more than a hundred fills, so no CPU waits for one.
//! Requests travel in ordered batches while the guest runs on. The engine keeps a copy of each
//! page's entry in step with the grants, so a fill is still checked at once; the READ that the
//! version caches call for is sent all the same, and its reply must agree.
//!
//! Each part owns its state: the [`Image`] in DRAM, the [`Link`] to the device, the records of the
//! [`Pages`], the [`Held`] write-backs and the [`Stays`] in a shared pool. [`Protection`] has only
//! the steps of the protocol, which lead from one to another.

mod ahead;
mod digest;
mod downgrade;
mod fill;
mod hand_over;
mod held;
mod image;
mod link;
mod pages;
mod queue;
mod reach;
mod replies;
mod run;
mod sealer;
mod sharing;
mod stays;
mod whole;

use std::sync::Arc;

use toleo_abi::{LineAddr, Pfn};
use toleo_caches::MAC_CACHE_PER_CPU;
use toleo_link::{Exchange, Request};
use toleo_timing::{FrontEnd, PoolStart};

pub(crate) use self::fill::Fill;
use self::held::Held;
use self::image::Image;
use self::link::Link;
use self::pages::{Page, Pages};
use self::sealer::Sealer;
use self::sharing::{Tap, VersionCaches};
use self::stays::Stays;
use crate::helper::Helper;
use crate::probes::Probes;
use crate::{Cause, Cipher, Dram, EngineCounters, GuestRam, Line, Report, Stop};

/// All of memory, or one shard of it.
pub(crate) struct Protection {
    image: Image,
    link: Link,
    pages: Pages,
    held: Held,
    stays: Stays,
    front_end: FrontEnd<VersionCaches>,
    pub(crate) helper: Helper,
    pub(crate) probes: Probes,
    /// Whether a load of a freed frame reads zeros, and does not stop the guest.
    pub(crate) reports_freed_loads: bool,
    counters: EngineCounters,
}

impl Protection {
    pub(crate) fn new(cpus: usize, ram: GuestRam, dram: Dram, device: Box<dyn Exchange>) -> Self {
        let pool = ram.map.pool().map(|pool| Request::Pool(Pfn::containing(pool.start)));
        let pages = Pages::new(ram.map.end(), 0, 1);
        let image = Image::new(Arc::new(Sealer { ram, dram, cipher: Cipher::generate() }));
        Self::with(
            cpus,
            image,
            Link::new(device, Vec::from_iter(pool)),
            pages,
            VersionCaches::own(),
        )
    }

    /// Deals the frames out in turn to a power of two of shards. Nothing has been touched yet.
    pub(crate) fn split(self, cpus: usize, shards: usize) -> impl Iterator<Item = Self> {
        let Self { image, link, held, stays, .. } = self;
        let (device, mut queue) = link.into_parts();
        let parts = Tap::all(device, shards).zip(VersionCaches::shared()).enumerate();
        parts.map(move |(index, (tap, versions))| {
            let link = Link::new(Box::new(tap), std::mem::take(&mut queue));
            let pages = Pages::new(image.ram().map.end(), index, shards);
            let shard = Self::with(cpus, image.sibling(), link, pages, versions);
            Self { held: held.sibling(), stays: stays.clone(), ..shard }
        })
    }

    fn with(cpus: usize, image: Image, link: Link, pages: Pages, versions: VersionCaches) -> Self {
        let pool = image.ram().map.pool().map(|pool| PoolStart(LineAddr::containing(pool.start)));
        let macs = cpus * MAC_CACHE_PER_CPU;
        Self {
            image,
            link,
            pages,
            held: Held::default(),
            stays: Stays::default(),
            front_end: FrontEnd::new(versions, macs, pool.unwrap_or(PoolStart::NONE)),
            helper: Helper::default(),
            probes: Probes::default(),
            reports_freed_loads: false,
            counters: EngineCounters::default(),
        }
    }

    /// The device's figures and the held write-backs are the whole engine's.
    pub(crate) fn report(&self) -> Report {
        let news = &self.link.news;
        let mut report = Report {
            engine: self.counters,
            device: news.counters,
            shared_pool: self.stays.figures(),
            key_refreshes: self.link.key_refreshes(),
            injected: self.probes.intruder.as_ref().and_then(|it| it.injected()),
            ..Report::default()
        };
        self.held.report(&mut report.engine);
        report.tiers.set_device(&news.counters, &news.pool_counters);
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

    /// Starts the host's cache misses for a fill.
    #[inline]
    pub(crate) fn prefetch_fill(&mut self, line: LineAddr, store: bool) {
        if self.image.prefetch(line, store) {
            self.pages.prefetch(line.pfn());
        }
    }

    /// The same for the write-back that will follow it.
    #[inline]
    pub(crate) fn prefetch_write_back(&mut self, line: LineAddr) {
        self.pages.prefetch(line.pfn());
    }

    /// Checks the MAC of a line that is in DRAM, and decrypts it.
    fn open(&mut self, line: LineAddr, cause: Cause) -> Result<Line, Stop> {
        self.image.open(self.pages.get(line.pfn()), line, cause, |_, plaintext| *plaintext)
    }
}
