//! What a device says of its firmware and its settings, as blocks in DMTF's format.

use crate::suite::hash;
use crate::wire::algorithm::DMTF_MEASUREMENTS;
use crate::wire::{Malformed, Reader, counted, require};

const RAW: u8 = 0x80;
const KINDS: [&str; 8] = [
    "rom",
    "firmware",
    "hardware_configuration",
    "firmware_configuration",
    "manifest",
    "mode",
    "firmware_version",
    "security_version",
];

/// One measurement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Measurement {
    /// Its number on the device, from 1.
    pub index: u8,
    /// What it measures, by DMTF's numbers. The top bit says that it is no digest.
    kind: u8,
    value: Vec<u8>,
}

impl Measurement {
    /// The digest of the program that the device runs.
    pub fn of_firmware(index: u8, program: &[u8]) -> Self {
        Self { index, kind: 1, value: hash(program).to_vec() }
    }

    /// That program's settings, as text.
    pub fn of_configuration(index: u8, text: &str) -> Self {
        Self { index, kind: RAW | 3, value: text.into() }
    }

    /// Its version, as text.
    pub fn of_version(index: u8, text: &str) -> Self {
        Self { index, kind: RAW | 6, value: text.into() }
    }

    /// What it measures, in a word.
    pub fn kind(&self) -> &'static str {
        KINDS.get(usize::from(self.kind & !RAW)).unwrap_or(&"other")
    }

    /// Its value: as it is if that is printable text, and else in hex.
    pub fn value(&self) -> String {
        match self.kind & RAW != 0 && self.value.iter().all(|byte| matches!(byte, b' '..=b'~')) {
            true => String::from_utf8_lossy(&self.value).into_owned(),
            false => hex::encode(&self.value),
        }
    }

    /// The blocks of these, one after another.
    pub(crate) fn record<'a>(all: impl IntoIterator<Item = &'a Self>) -> Vec<u8> {
        let block = |it: &Self| {
            let content = [&[it.kind], &counted(&it.value)[..]].concat();
            [vec![it.index, DMTF_MEASUREMENTS], counted(&content)].concat()
        };
        all.into_iter().flat_map(block).collect()
    }

    pub(crate) fn from_record(record: &[u8]) -> Result<Vec<Self>, Malformed> {
        let (mut blocks, mut all) = (Reader::new(record), Vec::new());
        while !blocks.is_empty() {
            let ([index, format], mut content) = (blocks.array()?, Reader::new(blocks.counted()?));
            all.push(Self { index, kind: content.u8()?, value: content.counted()?.to_vec() });
            require(format == DMTF_MEASUREMENTS && content.is_empty())?;
        }
        Ok(all)
    }
}
