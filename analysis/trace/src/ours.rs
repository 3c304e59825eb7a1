//! The header and the lines of our own format.

use std::fmt;
use std::ops::Range;

use toleo_abi::{HOST_PAGES, LineAddr, PAGE_SIZE, Pfn};
use toleo_journal::{Demand, Step};

use crate::words::{decimal, hex, is_one_of};

/// The first word of a trace of ours. The format's version follows it.
const MAGIC: &str = "toleo-trace";
const MAX_CPUS: u64 = 64;
const PAGE: u64 = PAGE_SIZE as u64;

/// The memory of a guest that has a pool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Memory {
    /// The size of local RAM.
    pub local_bytes: u64,
    /// The pool's physical addresses.
    pub pool: Range<u64>,
}

/// The first line. Only a pool calls for version 2, and only the cores' steps for version 3.
pub(crate) struct Header {
    pub(crate) cpus: usize,
    pub(crate) memory: Option<Memory>,
    pub(crate) has_cores: bool,
}

impl Header {
    /// The address after the last that the trace may name.
    pub(crate) fn end(&self) -> u64 {
        self.memory.as_ref().map_or(HOST_PAGES * PAGE, |memory| memory.pool.end)
    }

    /// `None` if the line is not meant for a header. The error is what was expected.
    pub(crate) fn parse(words: &[&[u8]]) -> Option<Result<Self, String>> {
        let (_, rest) = words.split_first().filter(|(magic, _)| is_one_of(magic, &[MAGIC]))?;
        Some(Self::after_magic(rest).ok_or_else(|| {
            format!(
                "'{MAGIC} 1 CPUS' (a later version than 3 needs a later toleo), '{MAGIC} 2 CPUS \
                 LOCAL-BYTES POOL-ADDRESS POOL-BYTES' with whole pages within a host's range, or \
                 either of them with a 3"
            )
        }))
    }

    fn after_magic(words: &[&[u8]]) -> Option<Self> {
        let [version, cpus, rest @ ..] = words else { return None };
        let cpus = decimal(cpus).filter(|cpus| (1..=MAX_CPUS).contains(cpus))? as usize;
        let pages =
            |word| hex(word).filter(|bytes| bytes % PAGE == 0 && bytes / PAGE <= HOST_PAGES);
        let version = decimal(version)?;
        let memory = match (version, rest) {
            (1 | 3, []) => None,
            (2 | 3, [local, address, bytes]) => {
                let (local_bytes, start) = (pages(local)?, pages(address)?);
                let pool = start..start + pages(bytes)?;
                let fits = local_bytes <= start && pool.end / PAGE <= HOST_PAGES;
                Some((fits && !pool.is_empty()).then_some(Memory { local_bytes, pool })?)
            }
            _ => return None,
        };
        Some(Self { cpus, memory, has_cores: version == 3 })
    }
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = if self.has_cores { 3 } else { 1 + u8::from(self.memory.is_some()) };
        let cpus = self.cpus;
        match &self.memory {
            None => write!(f, "{MAGIC} {version} {cpus}"),
            Some(Memory { local_bytes, pool: Range { start, end } }) => {
                write!(f, "{MAGIC} {version} {cpus} {local_bytes:x} {start:x} {:x}", end - start)
            }
        }
    }
}

/// The step of a line after the header, whose address must be below `end`.
#[inline]
pub(crate) fn parse(words: &[&[u8]], end: u64) -> Option<Step> {
    let (&[kind], operands) = words.split_first().map(|(kind, rest)| (*kind, rest))? else {
        return None;
    };
    let small = |word| u8::try_from(decimal(word)?).ok();
    Some(match (kind.to_ascii_uppercase(), operands) {
        (b'B', []) => Step::Begin,
        (b'E', []) => Step::End,
        (b'I', [count]) => Step::Instructions(decimal(count)?),
        (b'C', [cpu]) => Step::Cpu(small(cpu).filter(|&cpu| u64::from(cpu) < MAX_CPUS)?),
        (b'T', [cycles]) => Step::Cycles(decimal(cycles)?),
        (b'A', [distance]) => Step::Wait(small(distance)?),
        (b'D', []) => Step::Drain,
        (kind @ (b'L' | b'M'), [after, delay, stores]) => Step::Demand(Demand {
            is_store: kind == b'M',
            after: small(after)?,
            delay: decimal(delay)?.try_into().ok()?,
            stores: small(stores)?,
        }),
        (kind, [address]) => {
            let address = hex(address).filter(|&address| address < end)?;
            let (line, pfn) = (LineAddr::containing(address), Pfn::containing(address));
            match kind {
                b'R' => Step::Fill(line),
                b'W' => Step::WriteBack(line),
                b'P' => Step::Present(pfn),
                b'F' => Step::Reset(pfn),
                b'K' => Step::Rekey(pfn),
                b'S' => Step::StealthReset(pfn),
                _ => return None,
            }
        }
        _ => return None,
    })
}
