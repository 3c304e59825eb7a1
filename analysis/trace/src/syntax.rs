//! What one line of each format means.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use toleo_abi::LineAddr;
use toleo_journal::Step;

use crate::format::TraceFormat;
use crate::lackey;
use crate::ours::{self, Header};
use crate::shown::shown;
use crate::words::{decimal, hex, is_one_of, lines_of, number, without_0x};

/// Set in the numbers that a DRAM's lines get, and in that of no address's line.
const IN_A_ROW: u64 = 1 << 63;

type Access = fn(LineAddr) -> Step;

/// Turns lines into steps, with their addresses as they are written.
pub(crate) struct Syntax {
    pub(crate) format: TraceFormat,
    /// In our format, all addresses are below this.
    end: u64,
    /// A number for each row that a read/write trace has named.
    rows: HashMap<Vec<u64>, u64>,
    /// The first of DRAMsim3's kinds that counts as a read though it has a W.
    pub(crate) doubtful_read: Arc<OnceLock<String>>,
    /// The cycle of each of DRAMsim3's lines, until the reader takes them.
    pub(crate) clocks: Vec<u64>,
}

impl Syntax {
    pub(crate) fn new(format: TraceFormat) -> Self {
        let (rows, doubtful_read, clocks) = Default::default();
        Self { format, end: 0, rows, doubtful_read, clocks }
    }

    pub(crate) fn after(header: &Header) -> Self {
        Self { end: header.end(), ..Self::new(TraceFormat::Toleo { cpus: header.cpus }) }
    }

    /// The other tool's format whose first line this is. The error is what was expected.
    pub(crate) fn detect(words: &[&[u8]]) -> Result<TraceFormat, String> {
        use TraceFormat::{Dramsim3, RamulatorCpu, RamulatorMemory};
        // Some formats take nearly anything, or another's lines, once they are known.
        let is_typical = |format| match (format, words) {
            (Dramsim3, [address, kind, cycle]) => {
                let is_stl = number(address, 10).is_some() && without_0x(cycle).is_some();
                kind[0].is_ascii_alphabetic() && !is_stl
            }
            (RamulatorMemory, [address]) => without_0x(address).is_some(),
            (RamulatorCpu, [_, _, last]) => by_initial(last).is_none(),
            _ => true,
        };
        let takes = |format| Self::new(format).parse(words, &mut Vec::new()).is_some();
        let found = TraceFormat::OTHERS.into_iter().find(|&it| is_typical(it) && takes(it));
        found.ok_or_else(|| match words {
            [b"version", address] if address.starts_with(b"https://git-lfs.") => {
                "a trace, which 'git lfs pull' puts in the place of this pointer".to_owned()
            }
            _ => {
                let forms = TraceFormat::OTHERS.map(TraceFormat::expected);
                format!("{}, or 'toleo-trace 1 CPUS'", forms.join(", "))
            }
        })
    }

    /// Appends a line's steps. `None` if it is not of the format.
    #[inline]
    pub(crate) fn parse(&mut self, words: &[&[u8]], steps: &mut Vec<Step>) -> Option<()> {
        use TraceFormat::*;
        let step = match (self.format, words) {
            (Toleo { .. }, _) => ours::parse(words, self.end)?,
            (Dramsim3, [address, kind, cycle]) => {
                self.clocks.push(decimal(cycle)?);
                self.dramsim3_kind(kind)(LineAddr::containing(hex(address)?))
            }
            (RamulatorMemory, [address]) => Step::Fill(LineAddr::containing(hex(address)?)),
            (RamulatorMemory, [address, kind]) => {
                by_initial(kind)?(LineAddr::containing(hex(address)?))
            }
            (RamulatorCpu | RamulatorUnfiltered, _) => return cpu(words, steps),
            (RamulatorLoadStore, [kind, address]) => {
                by_name(kind, "LD", "ST")?(LineAddr::containing(decimal(address)?))
            }
            (RamulatorReadWrite, [kind, place]) => by_name(kind, "R", "W")?(self.line_at(place)?),
            (Dramsys, _) => return stl(words, steps),
            (Lackey, _) => return lackey::parse(words, steps),
            _ => return None,
        };
        steps.push(step);
        Some(())
    }

    /// DRAMsim3 knows its writes, and takes any other kind for a read.
    #[inline]
    fn dramsim3_kind(&self, kind: &[u8]) -> Access {
        if is_one_of(kind, &["WRITE", "P_MEM_WR", "BOFF"]) {
            return Step::WriteBack;
        }
        if kind.iter().any(|letter| letter.eq_ignore_ascii_case(&b'W')) {
            self.doubtful_read.get_or_init(|| shown(kind).unwrap_or_else(|| "?".to_owned()));
        }
        Step::Fill
    }

    /// The last coordinate is a line within the row that the others name. One alone is an address.
    fn line_at(&mut self, place: &[u8]) -> Option<LineAddr> {
        let coordinates = place.split(|&byte| byte == b',').map(decimal);
        let mut row = coordinates.collect::<Option<Vec<_>>>()?;
        let last = row.pop()?;
        if row.is_empty() {
            return Some(LineAddr::containing(last));
        }
        let (column, next) = (u32::try_from(last).ok()?, self.rows.len() as u64);
        let row = *self.rows.entry(row).or_insert(next);
        Some(LineAddr(IN_A_ROW | row << u32::BITS | u64::from(column)))
    }
}

#[inline]
fn by_name(kind: &[u8], read: &str, write: &str) -> Option<Access> {
    if is_one_of(kind, &[read]) {
        return Some(Step::Fill);
    }
    is_one_of(kind, &[write]).then_some(Step::WriteBack)
}

/// Ramulator looks only at a kind's first letter.
#[inline]
fn by_initial(kind: &[u8]) -> Option<Access> {
    by_name(kind.get(..1)?, "R", "W")
}

/// Both of Ramulator's CPU traces, which write a load alike. To Ramulator 2, -1 is no access.
#[inline]
fn cpu(words: &[&[u8]], steps: &mut Vec<Step>) -> Option<()> {
    let access = |kind: Access, address: &[u8]| match address {
        b"-1" => Some(None),
        _ => decimal(address).map(|address| Some(kind(LineAddr::containing(address)))),
    };
    let (first, write_back) = match *words {
        [_, address] => (access(Step::Fill, address)?, None),
        [_, address, last] => match by_initial(last) {
            Some(kind) => (access(kind, address)?, None),
            None => (access(Step::Fill, address)?, access(Step::WriteBack, last)?),
        },
        _ => return None,
    };
    // The count leaves out the access itself.
    steps.push(Step::Instructions(decimal(words[0])?.saturating_add(first.is_some().into())));
    steps.extend(first);
    steps.extend(write_back);
    Some(())
}

/// A transaction is an access to each line that it overlaps.
fn stl(words: &[&[u8]], steps: &mut Vec<Step>) -> Option<()> {
    let [cycle, second, rest @ ..] = words else { return None };
    number(cycle.strip_suffix(b":").unwrap_or(cycle), 10)?;
    let (bytes, rest) = match second.strip_prefix(b"(") {
        Some(length) => (number(length.strip_suffix(b")")?, 10)?, rest),
        None => (1, &words[1..]),
    };
    let ([kind, address] | [kind, address, _]) = rest else { return None };
    steps.extend(lines_of(hex(address)?, bytes)?.map(by_name(kind, "read", "write")?));
    Some(())
}
