//! What one line of each format means.

use toleo_abi::{HOST_PAGES, LineAddr, PAGE_SIZE, Pfn};
use toleo_engine::Step;

/// The first word of a trace of ours. The format's version follows it.
pub(crate) const MAGIC: &str = "toleo-trace";
pub(crate) const VERSION: u64 = 1;
pub(crate) const MAX_CPUS: u64 = 64;

/// A kind of trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TraceFormat {
    /// Ours, from a guest with this many CPUs.
    Toleo {
        /// The CPUs, which size the caches.
        cpus: usize,
    },
    /// DRAMsim3's.
    Dramsim3,
    /// Ramulator's memory trace.
    RamulatorMemory,
    /// Ramulator's CPU trace.
    RamulatorCpu,
}

/// A line's steps, in order.
pub(crate) type Steps = [Option<Step>; 3];

/// A line's words without its comment. More than three are an error in every format.
#[derive(Default)]
pub(crate) struct Words<'a> {
    words: [&'a [u8]; 4],
    count: usize,
}

impl<'a> Words<'a> {
    #[inline]
    pub(crate) fn new(line: &'a [u8]) -> Self {
        let (mut found, mut at) = (Self::default(), 0);
        let is_space = |byte: u8| byte == b' ' || byte == b'\t';
        while found.count < found.words.len() {
            at += line[at..].iter().take_while(|&&byte| is_space(byte)).count();
            let length =
                line[at..].iter().take_while(|&&byte| !is_space(byte) && byte != b'#').count();
            let word = &line[at..at + length];
            if word.is_empty() || word.starts_with(b"//") {
                break;
            }
            found.words[found.count] = word;
            (found.count, at) = (found.count + 1, at + length);
        }
        found
    }

    #[inline]
    pub(crate) fn all(&self) -> &[&'a [u8]] {
        &self.words[..self.count]
    }
}

#[inline]
fn number(digits: &[u8], radix: u32) -> Option<u64> {
    digits.first()?;
    digits.iter().try_fold(0_u64, |value, &digit| {
        value.checked_mul(radix.into())?.checked_add(char::from(digit).to_digit(radix)?.into())
    })
}

#[inline]
fn without_0x(word: &[u8]) -> Option<&[u8]> {
    word.strip_prefix(b"0x").or_else(|| word.strip_prefix(b"0X"))
}

#[inline]
fn hex(word: &[u8]) -> Option<u64> {
    number(without_0x(word).unwrap_or(word), 16)
}

/// Ramulator reads a decimal number, or a hexadecimal one after `0x`.
#[inline]
fn decimal(word: &[u8]) -> Option<u64> {
    without_0x(word).map_or_else(|| number(word, 10), |digits| number(digits, 16))
}

#[inline]
fn access(address: &[u8], kind: &[u8], reads: &[&str], writes: &[&str]) -> Option<Step> {
    let is_one_of =
        |names: &[&str]| names.iter().any(|name| kind.eq_ignore_ascii_case(name.as_bytes()));
    let line = LineAddr::containing(hex(address)?);
    if is_one_of(reads) {
        Some(Step::Fill(line))
    } else {
        is_one_of(writes).then_some(Step::WriteBack(line))
    }
}

impl TraceFormat {
    /// The format whose first line this is.
    pub(crate) fn detect(words: &[&[u8]]) -> Result<Self, String> {
        match words {
            [magic, rest @ ..] if magic.eq_ignore_ascii_case(MAGIC.as_bytes()) => {
                match rest.iter().map(|word| decimal(word)).collect::<Vec<_>>()[..] {
                    [Some(VERSION), Some(cpus @ 1..=MAX_CPUS)] => {
                        Ok(Self::Toleo { cpus: cpus as usize })
                    }
                    _ => Err(format!(
                        "'{MAGIC} {VERSION} CPUS' (a later version needs a later toleo)"
                    )),
                }
            }
            _ => [Self::Dramsim3, Self::RamulatorMemory, Self::RamulatorCpu]
                .into_iter()
                .find(|format| format.parse(words).is_some())
                .ok_or_else(|| {
                    let forms = [Self::Dramsim3, Self::RamulatorMemory, Self::RamulatorCpu]
                        .map(Self::expected);
                    format!("{}, or '{MAGIC} {VERSION} CPUS'", forms.join(", "))
                }),
        }
    }

    /// Its name in the stats.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Toleo { .. } => "toleo",
            Self::Dramsim3 => "dramsim3",
            Self::RamulatorMemory => "ramulator-memory",
            Self::RamulatorCpu => "ramulator-cpu",
        }
    }

    pub(crate) const fn expected(self) -> &'static str {
        match self {
            Self::Toleo { .. } => {
                "'R|W|P|F|K|S HEX-ADDRESS' within a host's range, 'I COUNT', 'B' or 'E'"
            }
            Self::Dramsim3 => "DRAMsim3's 'HEX-ADDRESS READ|WRITE CYCLE'",
            Self::RamulatorMemory => "Ramulator's 'HEX-ADDRESS R|W'",
            Self::RamulatorCpu => "Ramulator's 'INSTRUCTIONS READ-ADDRESS [WRITE-ADDRESS]'",
        }
    }

    /// The steps of a line, with its addresses as they are written.
    #[inline]
    pub(crate) fn parse(self, words: &[&[u8]]) -> Option<Steps> {
        let step = match (self, words) {
            (Self::Toleo { .. }, _) => parse_ours(words)?,
            (Self::Dramsim3, [address, kind, cycle]) => {
                decimal(cycle)?;
                access(
                    address,
                    kind,
                    &["READ", "P_MEM_RD", "P_FETCH", "IFETCH"],
                    &["WRITE", "P_MEM_WR", "BOFF"],
                )?
            }
            (Self::RamulatorMemory, [address, kind]) => access(address, kind, &["R"], &["W"])?,
            (Self::RamulatorCpu, [others, read, written @ ..]) if written.len() < 2 => {
                let line = |word| decimal(word).map(LineAddr::containing);
                let write_back = match written.first() {
                    Some(word) => Some(Step::WriteBack(line(word)?)),
                    None => None,
                };
                // The count leaves out the load itself.
                let instructions = Step::Instructions(decimal(others)?.saturating_add(1));
                return Some([Some(instructions), Some(Step::Fill(line(read)?)), write_back]);
            }
            _ => return None,
        };
        Some([Some(step), None, None])
    }
}

#[inline]
fn parse_ours(words: &[&[u8]]) -> Option<Step> {
    let (&[kind], operands) = words.split_first().map(|(kind, rest)| (*kind, rest))? else {
        return None;
    };
    Some(match (kind.to_ascii_uppercase(), operands) {
        (b'B', []) => Step::Begin,
        (b'E', []) => Step::End,
        (b'I', [count]) => Step::Instructions(decimal(count)?),
        (kind, [address]) => {
            let address =
                hex(address).filter(|address| address / (PAGE_SIZE as u64) < HOST_PAGES)?;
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
