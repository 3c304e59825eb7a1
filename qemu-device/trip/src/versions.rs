//! The stealth versions of one page, and how an UPDATE changes them.

use std::fmt;

use toleo_abi::{FLAT_ENTRY_SIZE, FULL_ENTRY_SIZE, Format, UNEVEN_ENTRY_SIZE};

use crate::StealthVersion;
use crate::flat::FlatEntry;
use crate::packed::Packed;

const MAX_OFFSET: u8 = 127;

/// A page's flat entry together with its uneven or full entry. It never prints a version.
#[derive(Clone, PartialEq, Eq)]
pub struct PageVersions(Entry);

#[derive(Clone, PartialEq, Eq)]
enum Entry {
    Flat { base: StealthVersion, bits: u64 },
    Uneven { base: StealthVersion, min: u8, max: u8, offsets: Packed<UNEVEN_ENTRY_SIZE> },
    Full { leading: StealthVersion, versions: Packed<FULL_ENTRY_SIZE> },
}

impl PageVersions {
    /// A flat page whose lines all have the version `base`.
    pub const fn flat(base: StealthVersion) -> Self {
        Self(Entry::Flat { base, bits: 0 })
    }

    /// The page's format.
    pub const fn format(&self) -> Format {
        match self.0 {
            Entry::Flat { .. } => Format::Flat,
            Entry::Uneven { .. } => Format::Uneven,
            Entry::Full { .. } => Format::Full,
        }
    }

    /// The version of one of the 64 lines.
    pub fn get(&self, line: usize) -> StealthVersion {
        match &self.0 {
            Entry::Flat { base, bits } => base.plus((bits >> line & 1) as u32),
            Entry::Uneven { base, offsets, .. } => base.plus(offsets.get(line)),
            Entry::Full { versions, .. } => StealthVersion::new(versions.get(line)),
        }
    }

    /// Whether a line has the page's leading version, so that its increment may reset the page.
    pub fn leads(&self, line: usize) -> bool {
        match &self.0 {
            Entry::Flat { bits, .. } => *bits == 0 || bits >> line & 1 == 1,
            Entry::Uneven { max, offsets, .. } => offsets.get(line) == u32::from(*max),
            Entry::Full { leading, versions } => versions.get(line) == leading.expose(),
        }
    }

    /// Raises a line's version by one, in a larger format if it must.
    pub fn increment(&mut self, line: usize) {
        match &mut self.0 {
            Entry::Flat { base, bits } if *bits >> line & 1 == 0 => {
                *bits |= 1 << line;
                if *bits == u64::MAX {
                    (*base, *bits) = (base.plus(1), 0);
                }
            }
            Entry::Flat { base, bits } => {
                let mut offsets = Packed::from_fn(|i| (*bits >> i & 1) as u32);
                offsets.set(line, 2);
                self.0 = Entry::Uneven { base: *base, min: 0, max: 2, offsets };
            }
            Entry::Uneven { min, max, offsets, .. } if offsets.get(line) < MAX_OFFSET.into() => {
                let old = offsets.get(line) as u8;
                offsets.set(line, u32::from(old + 1));
                *max = (*max).max(old + 1);
                if old == *min && offsets.iter().all(|offset| offset > old.into()) {
                    *min += 1;
                }
            }
            Entry::Uneven { base, min, max, offsets } if *min > 0 => {
                *offsets = Packed::from_fn(|i| offsets.get(i) - u32::from(*min));
                (*base, *max, *min) = (base.plus((*min).into()), *max - *min, 0);
                self.increment(line);
            }
            Entry::Uneven { base, offsets, .. } => {
                let versions = Packed::from_fn(|i| base.plus(offsets.get(i)).expose());
                self.0 = Entry::Full { leading: base.plus(MAX_OFFSET.into()), versions };
                self.increment(line);
            }
            Entry::Full { leading, versions } => {
                let old = StealthVersion::new(versions.get(line));
                versions.set(line, old.plus(1).expose());
                if old == *leading {
                    *leading = old.plus(1);
                }
            }
        }
    }

    /// The flat entry that points to `slot`, and the bytes that belong in that slot.
    pub(crate) fn split(&self, slot: u64) -> (FlatEntry, &[u8]) {
        match &self.0 {
            Entry::Flat { base, bits } => (FlatEntry::new(Format::Flat, *base, *bits), &[]),
            Entry::Uneven { base, min, max, offsets } => {
                (FlatEntry::pointing(Format::Uneven, *base, slot, (*min, *max)), &offsets.0[..])
            }
            Entry::Full { leading, versions } => {
                (FlatEntry::pointing(Format::Full, *leading, slot, (0, 0)), &versions.0[..])
            }
        }
    }

    /// The reverse of [`Self::split`]. `None` unless `dynamic` has the format's size.
    pub(crate) fn join(flat: FlatEntry, dynamic: &[u8]) -> Option<Self> {
        let FlatEntry { format, base, vector } = flat;
        let (min, max) = flat.offset_range();
        Some(Self(match format {
            Format::Flat => Entry::Flat { base, bits: vector },
            Format::Uneven => {
                Entry::Uneven { base, min, max, offsets: Packed::from_bytes(dynamic)? }
            }
            Format::Full => Entry::Full { leading: base, versions: Packed::from_bytes(dynamic)? },
        }))
    }

    /// Appends the entry at its real size, for the encrypted link.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let (flat, dynamic) = self.split(0);
        out.extend_from_slice(&flat.to_bytes());
        out.extend_from_slice(dynamic);
    }

    /// Takes an entry from the front of `input`.
    pub fn decode(input: &mut &[u8]) -> Option<Self> {
        let (flat, rest) = input.split_first_chunk::<FLAT_ENTRY_SIZE>()?;
        let flat = FlatEntry::from_bytes(flat)?;
        let (dynamic, rest) = rest.split_at_checked(flat.format.dynamic_bytes() as usize)?;
        *input = rest;
        Self::join(flat, dynamic)
    }
}

impl fmt::Debug for PageVersions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PageVersions({}, ..)", self.format().name())
    }
}
