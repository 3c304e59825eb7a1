//! The protected image of RAM, and the requests that keep it in step with the device.
//!
//! A round trip to the device's process costs more than a hundred fills, so no CPU waits for one.
//! Requests travel in ordered batches while the guest runs on. The engine remembers the versions
//! that it was last granted, so a fill is still checked at once; the READ that the version caches
//! call for is sent all the same, and its reply must agree.

mod attacker;
mod downgrade;
mod fill;
mod held;
mod queue;
mod whole;

use toleo_abi::{Format, LineAddr, PAGE_SIZE, Pfn};
use toleo_link::{Answer, Exchange, Notice, Request};
use toleo_trip::{Counters, PageVersions, StealthVersion};

use self::attacker::Attacker;
pub(crate) use self::fill::Fill;
use self::held::Held;
use crate::caches::{MacCache, VersionCache};
use crate::cipher::{Cipher, Nonce};
use crate::{Cause, Dram, EngineCounters, GuestRam, Injected, Line, Report, Stop};

/// What the engine privately knows of a page. The masks have a bit for each line.
///
/// A line that is neither valid nor scrambled is unwritten: it holds zeros, and the DRAM file is
/// not asked. This stands in for hardware that initialises all memory.
#[derive(Clone, Default)]
struct Page {
    /// As in the last reply. The valid lines are encrypted under these.
    versions: Option<PageVersions>,
    /// Lines that the DRAM file holds.
    valid: u64,
    /// Lines that were freed and not stored to since.
    scrambled: u64,
    /// Lines whose UPDATE has not been answered yet.
    queued: u64,
    /// Lines whose UPDATE was rejected.
    held: u64,
    /// UV_UPDATEs and RESETs not answered yet. An UPDATE ahead of one is for discarded content.
    frees_under_way: u16,
    /// The offset of the one word that the kernel has loaded since the free.
    forgiven_word: Option<u16>,
    /// A UV_UPDATE has raised the upper version, and no RESET or write has used that up.
    raised: bool,
}

impl Page {
    fn format(&self) -> Format {
        self.versions.as_ref().map_or(Format::Flat, PageVersions::format)
    }
}

pub(crate) struct Protection {
    ram: GuestRam,
    dram: Dram,
    cipher: Cipher,
    pages: Vec<Page>,
    version_cache: VersionCache,
    macs: MacCache,
    device: Box<dyn Exchange>,
    queue: Vec<Request>,
    /// The batch that the device has.
    sent: Vec<Request>,
    answer: Answer,
    /// The queue is sent when it has this length.
    send_at: usize,
    notice: Option<Notice>,
    held: Held,
    attacker: Option<Box<Attacker>>,
    injected: Option<Injected>,
    counters: EngineCounters,
    device_counters: Counters,
}

impl Protection {
    pub(crate) fn new(cpus: usize, ram: GuestRam, dram: Dram, device: Box<dyn Exchange>) -> Self {
        Self {
            pages: vec![Page::default(); ram.map.end() as usize / PAGE_SIZE],
            ram,
            dram,
            cipher: Cipher::generate(),
            version_cache: VersionCache::new(),
            macs: MacCache::new(cpus),
            device,
            queue: Vec::new(),
            sent: Vec::new(),
            answer: Answer::default(),
            send_at: 1,
            notice: None,
            held: Held::default(),
            attacker: None,
            injected: None,
            counters: EngineCounters::default(),
            device_counters: Counters::default(),
        }
    }

    pub(crate) fn report(&self) -> Report {
        let mut engine = self.counters;
        self.held.report(&mut engine);
        Report { engine, device: self.device_counters, injected: self.injected, verification: None }
    }

    fn page(&mut self, pfn: Pfn) -> &mut Page {
        &mut self.pages[pfn.0 as usize]
    }

    fn touch_mac(&mut self, line: LineAddr) {
        let hit = self.macs.touch(line);
        *if hit { &mut self.counters.mac_hits } else { &mut self.counters.mac_misses } += 1;
    }

    fn stealth(&mut self, line: LineAddr) -> StealthVersion {
        let versions = self.page(line.pfn()).versions.as_ref();
        versions.expect("a line is sealed only after a reply for its page").get(line.index())
    }

    /// Encrypts what RAM holds in a line. The device has just granted its version.
    fn seal(&mut self, line: LineAddr) {
        let nonce = Nonce(line, self.dram.upper_version(line), self.stealth(line));
        self.dram.write(line, &self.cipher.seal(nonce, self.ram.read(line)));
        self.page(line.pfn()).valid |= line.bit();
    }

    /// Checks a valid line's MAC and decrypts it.
    fn open(&mut self, line: LineAddr, cause: Cause) -> Result<Line, Stop> {
        let (sealed, upper) = self.dram.read(line);
        let nonce = Nonce(line, upper, self.stealth(line));
        self.cipher.open(nonce, sealed).ok_or(Stop::Violation { address: line.address(), cause })
    }
}
