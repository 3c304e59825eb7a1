//! The protected image of RAM, and the requests that keep it in step with the device.
//!
//! UPDATEs and RESETs wait in a queue and travel in batches, in order. The queue is sent when it is
//! full, with any READ or REKEY, and before a line in it is filled again. So batching changes no
//! count and no format.

mod downgrade;
mod fill;
mod held;
mod queue;
mod whole;

use toleo_abi::{LineAddr, PAGE_SIZE, Pfn};
use toleo_link::{Answer, Exchange, Request};
use toleo_trip::{Counters, PageVersions, StealthVersion};

pub(crate) use self::fill::Fill;
use self::held::Held;
use crate::caches::{MacCache, VersionCache};
use crate::cipher::{Cipher, Nonce};
use crate::{Cause, Dram, EngineCounters, GuestRam, Line, Report, Stop};

/// What the engine privately knows of a page. The masks have a bit for each line.
///
/// A line that is neither valid nor scrambled is unwritten: it holds zeros, and the DRAM file is
/// not asked. This stands in for hardware that initialises all memory.
#[derive(Clone, Copy, Default)]
struct Page {
    /// Lines that the DRAM file holds.
    valid: u64,
    /// Lines that were freed and not stored to since.
    scrambled: u64,
    /// Lines whose UPDATE is in the queue.
    queued: u64,
    /// Lines whose UPDATE was rejected.
    held: u64,
    /// The offset of the one word that the kernel has loaded since the free.
    forgiven_word: Option<u16>,
    /// A UV_UPDATE has raised the upper version, and no RESET or write has used that up.
    raised: bool,
}

pub(crate) struct Protection {
    ram: GuestRam,
    dram: Dram,
    cipher: Cipher,
    pages: Vec<Page>,
    versions: VersionCache,
    macs: MacCache,
    device: Box<dyn Exchange>,
    queue: Vec<Request>,
    answer: Answer,
    held: Held,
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
            versions: VersionCache::new(),
            macs: MacCache::new(cpus),
            device,
            queue: Vec::new(),
            answer: Answer::default(),
            held: Held::default(),
            counters: EngineCounters::default(),
            device_counters: Counters::default(),
        }
    }

    pub(crate) fn report(&self) -> Report {
        let mut engine = self.counters;
        self.held.report(&mut engine);
        Report { engine, device: self.device_counters, verification: None }
    }

    fn page(&mut self, pfn: Pfn) -> &mut Page {
        &mut self.pages[pfn.0 as usize]
    }

    fn touch_mac(&mut self, line: LineAddr) {
        let hit = self.macs.touch(line);
        *if hit { &mut self.counters.mac_hits } else { &mut self.counters.mac_misses } += 1;
    }

    /// Encrypts what RAM holds in a line, under a version that the line has not had.
    fn seal(&mut self, line: LineAddr, stealth: StealthVersion) {
        let nonce = Nonce(line, self.dram.upper_version(line), stealth);
        self.dram.write(line, &self.cipher.seal(nonce, self.ram.read(line)));
        self.page(line.pfn()).valid |= line.bit();
    }

    /// Checks a valid line's MAC and decrypts it.
    fn open(
        &mut self,
        line: LineAddr,
        stealth: StealthVersion,
        cause: Cause,
    ) -> Result<Line, Stop> {
        let (sealed, upper) = self.dram.read(line);
        self.cipher
            .open(Nonce(line, upper, stealth), sealed)
            .ok_or(Stop::Violation { address: line.address(), cause })
    }

    /// Sends a READ.
    fn read_versions(&mut self, pfn: Pfn) -> Result<&PageVersions, Stop> {
        self.queue.push(Request::Read(pfn));
        self.settle()?;
        Ok(self.versions.peek(pfn).expect("only a later READ evicts a page"))
    }
}
