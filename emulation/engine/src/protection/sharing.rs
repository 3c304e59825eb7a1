//! What the shards of one engine have in common: the link and the version caches.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use toleo_abi::{Format, LineAddr, Pfn};
use toleo_caches::{OVERFLOW_BLOCKS, TLB_ENTRIES, VersionCache, WAYS};
use toleo_link::{Answer, Error, Exchange, Request};
use toleo_timing::Versions;

use crate::lock::Lock;

/// The link carries one batch at a time. A shard that finds another's under way takes in its answer.
struct Link {
    device: Box<dyn Exchange>,
    under_way: Option<usize>,
    answers: Vec<Answer>,
    /// Set by a failure: whether that was tampering. Every shard then reports the same kind.
    has_failed: Option<bool>,
}

impl Link {
    fn take_answer(&mut self) -> Result<(), Error> {
        if let Some(was_tampered) = self.has_failed {
            return Err(if was_tampered { Error::Tampered } else { Error::Closed });
        }
        let Some(shard) = self.under_way.take() else { return Ok(()) };
        let result = self.device.receive(&mut self.answers[shard]);
        result.inspect_err(|error| self.has_failed = Some(matches!(error, Error::Tampered)))
    }
}

/// One shard's use of the link.
pub(super) struct Tap {
    link: Arc<Mutex<Link>>,
    shard: usize,
}

impl Tap {
    pub(super) fn all(device: Box<dyn Exchange>, shards: usize) -> impl Iterator<Item = Self> {
        let answers = vec![Answer::default(); shards];
        let link = Link { device, under_way: None, answers, has_failed: None };
        let link = Arc::new(Mutex::new(link));
        (0..shards).map(move |shard| Self { link: link.clone(), shard })
    }

    fn link(&self) -> MutexGuard<'_, Link> {
        self.link.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Exchange for Tap {
    fn send(&mut self, requests: &[Request]) -> Result<(), Error> {
        let mut link = self.link();
        link.take_answer()?;
        link.under_way = Some(self.shard);
        link.device.send(requests)
    }

    fn receive(&mut self, answer: &mut Answer) -> Result<(), Error> {
        let mut link = self.link();
        if link.under_way == Some(self.shard) || link.has_failed.is_some() {
            link.take_answer()?;
        }
        std::mem::swap(answer, &mut link.answers[self.shard]);
        Ok(())
    }

    fn key_refreshes(&self) -> u64 {
        self.link().device.key_refreshes()
    }

    fn has_versions(&self) -> bool {
        self.link().device.has_versions()
    }

    fn takes_runs(&self) -> bool {
        self.link().device.takes_runs()
    }
}

fn empty_cache() -> VersionCache {
    VersionCache::new(TLB_ENTRIES, OVERFLOW_BLOCKS)
}

pub(super) struct Common {
    cache: Lock<VersionCache>,
    /// How often the cache has been locked.
    uses: AtomicU64,
}

/// The version caches, as one shard sees them.
pub(super) enum VersionCaches {
    Own(VersionCache),
    /// With the page that this shard looked up last, and the count of uses then.
    Shared(Arc<Common>, Option<(Pfn, u64)>),
}

impl VersionCaches {
    pub(super) fn own() -> Self {
        Self::Own(empty_cache())
    }

    pub(super) fn shared() -> impl Iterator<Item = Self> {
        let common = Arc::new(Common { cache: Lock::new(empty_cache()), uses: AtomicU64::new(0) });
        std::iter::repeat_with(move || Self::Shared(common.clone(), None))
    }
}

impl Versions for VersionCaches {
    /// A stream takes no lock within a page. Fewer uses than a set has ways cannot have evicted
    /// that page, so this hit is true, though it leaves the entry's age as it was.
    #[inline(always)]
    fn look_up(&mut self, line: LineAddr, format: Format) -> bool {
        match self {
            Self::Own(cache) => cache.look_up(line, format),
            Self::Shared(common, last) => {
                let uses = common.uses.load(Relaxed);
                let is_recent = |(pfn, then)| pfn == line.pfn() && uses - then < WAYS as u64;
                if format != Format::Full && last.is_some_and(is_recent) {
                    return true;
                }
                *last = Some((line.pfn(), uses));
                common.with(|cache| cache.look_up(line, format))
            }
        }
    }

    fn change(&mut self, change: impl FnOnce(&mut VersionCache)) {
        match self {
            Self::Own(cache) => change(cache),
            Self::Shared(common, last) => {
                *last = None;
                common.with(change);
            }
        }
    }
}

impl Common {
    #[inline(never)]
    fn with<T>(&self, step: impl FnOnce(&mut VersionCache) -> T) -> T {
        let mut cache = self.cache.lock();
        self.uses.store(self.uses.load(Relaxed) + 1, Relaxed);
        step(&mut cache)
    }
}
