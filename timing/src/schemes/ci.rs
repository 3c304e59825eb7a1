//! Confidentiality and integrity: each line is encrypted and has a MAC, but may be replayed.

use toleo_stats::{Bytes, Counts};

use super::scheme::{Ciphers, Scheme, data_and_mac_bytes};
use crate::access::Fill;
use crate::parameters::Parameters;

pub(super) struct Ci;

impl Scheme for Ci {
    fn name(&self) -> &'static str {
        "ci"
    }

    fn bytes(&self, counts: &Counts, _: &Parameters) -> Bytes {
        data_and_mac_bytes(counts)
    }

    fn has_macs(&self) -> bool {
        true
    }

    fn ciphers(&self, _: &Fill) -> Ciphers {
        Ciphers { decryption: 1, ..Ciphers::default() }
    }
}
