//! Encryption and MACs, under the counters of an SGX-style tree that lies in untrusted memory.

use toleo_stats::{Bytes, Counts};

use super::scheme::{Ciphers, Freshness, LINE, Request, Scheme, data_and_mac_bytes, metadata_line};
use crate::access::{Access, Fill, Kind};
use crate::parameters::Parameters;

/// Where the node lies that is above a line.
fn node(line: u64, level: u8, parameters: &Parameters) -> u64 {
    let index = line / parameters.merkle.arity.saturating_pow(u32::from(level) + 1);
    metadata_line(u64::from(level) + 1, index)
}

pub(super) struct Merkle;

impl Scheme for Merkle {
    fn name(&self) -> &'static str {
        "merkle"
    }

    fn bytes(&self, counts: &Counts, _: &Parameters) -> Bytes {
        let tree = (counts.tree_reads + counts.tree_writes) * LINE;
        Bytes { tree, ..data_and_mac_bytes(counts) }
    }

    fn has_macs(&self) -> bool {
        true
    }

    fn has_tree(&self) -> bool {
        true
    }

    /// A walk's nodes are verified one after another.
    fn ciphers(&self, fill: &Fill) -> Ciphers {
        Ciphers { decryption: 1, freshness: fill.nodes, side_channel: 0 }
    }

    fn freshness(&self, line: u64, fill: &Fill, _: usize, all: &Parameters) -> Option<Freshness> {
        Some(Freshness { key: line / all.merkle.arity, is_cached: fill.nodes == 0 })
    }

    fn fetch_freshness(
        &self,
        line: u64,
        fill: &Fill,
        all: &Parameters,
        requests: &mut Vec<Request>,
    ) {
        requests.extend((0..fill.nodes).map(|level| Request::Read(node(line, level, all))));
    }

    fn post(&self, access: &Access, all: &Parameters, requests: &mut Vec<Request>) {
        if let Kind::Node { level, is_write } = access.kind {
            requests.push(Request::of_line(node(access.line, level, all), is_write));
        }
    }
}
