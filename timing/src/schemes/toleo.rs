//! Encryption and MACs, under versions that a trusted device keeps.

use toleo_abi::{FLAT_ENTRY_SIZE, Format, LINES_PER_PAGE, PAGE_SIZE};
use toleo_caches::MACS_PER_BLOCK;
use toleo_stats::{Bytes, Counts};

use super::scheme::{Ciphers, Freshness, LINE, Request, Scheme, data_and_mac_bytes, mac_block};
use crate::access::{Access, Fill, Kind};
use crate::parameters::Parameters;

/// A page's MAC blocks, which also hold its upper version.
const BLOCKS_OF_PAGE: u64 = (LINES_PER_PAGE / MACS_PER_BLOCK) as u64;

/// A page's entry, in whole transactions.
fn entry_bytes(format: Format, parameters: &Parameters) -> u64 {
    (FLAT_ENTRY_SIZE as u64 + format.dynamic_bytes())
        .next_multiple_of(parameters.toleo.transaction_bytes)
}

/// A re-encryption reads and writes a page and its MACs, and a RESET only its MACs.
pub(super) struct Toleo;

impl Scheme for Toleo {
    fn name(&self) -> &'static str {
        "toleo"
    }

    fn bytes(&self, counts: &Counts, parameters: &Parameters) -> Bytes {
        let entry = |format| entry_bytes(format, parameters);
        let (ci, reads) = (data_and_mac_bytes(counts), counts.version_misses);
        let downgrades = counts.resets + counts.reencryptions;
        Bytes {
            data: ci.data + 2 * PAGE_SIZE as u64 * counts.reencryptions,
            mac: ci.mac + 2 * BLOCKS_OF_PAGE * LINE * downgrades,
            stealth: (reads.flat + counts.write_backs + downgrades) * entry(Format::Flat)
                + reads.uneven * entry(Format::Uneven)
                + reads.full * entry(Format::Full),
            ..ci
        }
    }

    fn has_macs(&self) -> bool {
        true
    }

    fn ciphers(&self, _: &Fill) -> Ciphers {
        Ciphers { decryption: 1, ..Ciphers::default() }
    }

    fn freshness(
        &self,
        line: u64,
        fill: &Fill,
        cache: usize,
        all: &Parameters,
    ) -> Option<Freshness> {
        let key = line / (all.engine.tlb_entry_bytes / LINE);
        Some(Freshness { key, is_cached: fill.misses_versions >> cache & 1 == 0 })
    }

    fn fetch_freshness(&self, _: u64, fill: &Fill, all: &Parameters, requests: &mut Vec<Request>) {
        requests.push(Request::Device(entry_bytes(fill.format, all)));
    }

    fn post(
        &self,
        &Access { line, kind, .. }: &Access,
        all: &Parameters,
        requests: &mut Vec<Request>,
    ) {
        if let Kind::Downgrade { has_data } = kind {
            let macs = (0..BLOCKS_OF_PAGE).map(|block| mac_block(line) + block);
            let lines = macs.chain((line..).take(if has_data { LINES_PER_PAGE } else { 0 }));
            requests.extend(lines.clone().map(Request::Read).chain(lines.map(Request::Write)));
        }
        if matches!(kind, Kind::WriteBack | Kind::Downgrade { .. }) {
            requests.push(Request::Device(entry_bytes(Format::Flat, all)));
        }
    }
}
