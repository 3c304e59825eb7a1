//! Smart memory throughout, reached by packets that hide what an access is.

use toleo_stats::{Bytes, Counts};

use super::scheme::{Ciphers, LINE, Scheme, SmartMemory, data_bytes};
use crate::access::Fill;
use crate::parameters::Parameters;

/// A request and its response both carry a line, and one of the two is padding.
pub(super) struct Invisimem;

impl Scheme for Invisimem {
    fn name(&self) -> &'static str {
        "invisimem"
    }

    fn bytes(&self, counts: &Counts, parameters: &Parameters) -> Bytes {
        let (plain, accesses) = (data_bytes(counts), counts.fills + counts.write_backs);
        Bytes { mac: accesses * parameters.invisimem.mac_bytes, dummy: plain.data, ..plain }
    }

    fn smart_memory(&self, Parameters { invisimem, .. }: &Parameters) -> Option<SmartMemory> {
        let bytes = 2 * LINE + invisimem.mac_bytes;
        Some(SmartMemory { latency_ns: invisimem.memory_latency_ns, bytes })
    }

    fn ciphers(&self, _: &Fill) -> Ciphers {
        Ciphers { decryption: 1, freshness: 0, side_channel: 1 }
    }
}
