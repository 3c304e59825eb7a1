//! Lines on their way from the device's grant to DRAM.

use toleo_abi::LineAddr;
use toleo_trip::StealthVersion;

use crate::{Line, Mac, Nonce};

/// Lines that count as valid, but are not in DRAM yet. It is empty whenever DRAM is read.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) granted: Vec<(LineAddr, StealthVersion)>,
    pub(super) nonces: Vec<Nonce>,
    pub(super) lines: Vec<Line>,
    pub(super) macs: Vec<Mac>,
}
