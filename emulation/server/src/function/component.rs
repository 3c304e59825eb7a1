//! CXL component registers: RAS, and one HDM decoder that never commits.

use toleo_abi::cxl::ras::{CAPABILITY_ARRAY, CORRECTABLE_STATUS, UNCORRECTABLE_STATUS};
use toleo_link::faults::Severity;

use super::registers::Registers;

/// Where the CXL.cache and CXL.mem registers start.
const CACHE_MEM: usize = CAPABILITY_ARRAY;
const RAS: usize = 0x080;
const HDM: usize = 0x200;

/// In the RAS capability. Its low bits point to the first uncorrectable error that is still set.
const ERROR_CONTROL: usize = 0x14;

const DECODER_CONTROL: usize = CACHE_MEM + HDM + 0x20;
const COMMIT: u64 = 1 << 9;
const ERROR_NOT_COMMITTED: u64 = 1 << 11;

pub(super) struct Component(pub(super) Registers);

impl Component {
    /// The registers after a reset.
    pub(super) fn new() -> Self {
        let mut block = Registers::new(2 * CACHE_MEM);
        // Each header: ID, version, and a pointer or (in the first) the number that follow.
        block.set32(CACHE_MEM, 1 | 1 << 16 | 1 << 20 | 2 << 24);
        block.set32(CACHE_MEM + 4, 2 | 2 << 16 | (RAS as u32) << 20);
        block.set32(CACHE_MEM + 8, 5 | 1 << 16 | (HDM as u32) << 20);

        // The uncorrectable mask and severity, and the correctable mask.
        for (offset, bits) in [(0x04, 0x1_cfff_u32), (0x08, 0x1_cfff), (0x10, 0x7f)] {
            block.set32(CACHE_MEM + RAS + offset, bits);
            block.allow(CACHE_MEM + RAS + offset, &bits.to_le_bytes());
        }

        block.allow(CACHE_MEM + HDM + 0x04, &[0b11]);
        for base_size_and_skip in [0x10, 0x18, 0x24] {
            block.allow(
                CACHE_MEM + HDM + base_size_and_skip,
                &0xffff_ffff_f000_0000_u64.to_le_bytes(),
            );
        }
        block.allow(DECODER_CONTROL, &0x13ff_u32.to_le_bytes());
        Self(block)
    }

    /// A reset, which the RAS status outlasts.
    pub(super) fn reset(&mut self) {
        let old = std::mem::replace(self, Self::new());
        for offset in [UNCORRECTABLE_STATUS, CORRECTABLE_STATUS].map(|it| CACHE_MEM + RAS + it) {
            self.0.raise(offset, old.0.get(offset, 4));
        }
        let control = CACHE_MEM + RAS + ERROR_CONTROL;
        self.0.set(control, old.0.get(control, 4));
    }

    /// Sets a status bit whatever the masks say, and returns that error's name.
    pub(super) fn record_error(&mut self, severity: Severity) -> &'static str {
        let (status, bit, name) = match severity {
            Severity::Correctable => (CORRECTABLE_STATUS, 6, "an error of the physical layer"),
            Severity::NonFatal => (UNCORRECTABLE_STATUS, 10, "that poison was received"),
            Severity::Fatal => (UNCORRECTABLE_STATUS, 11, "an overflow of the receiver"),
        };
        if status == UNCORRECTABLE_STATUS && self.0.get32(CACHE_MEM + RAS + status) == 0 {
            self.0.set32(CACHE_MEM + RAS + ERROR_CONTROL, bit);
        }
        self.0.raise(CACHE_MEM + RAS + status, &(1_u32 << bit).to_le_bytes());
        name
    }

    /// A commit always fails: the version store must never be mapped as memory.
    pub(super) fn write(&mut self, offset: usize, data: &[u8]) {
        self.0.write(offset, data);
        let control = self.0.get64(DECODER_CONTROL) & !ERROR_NOT_COMMITTED;
        let error = if control & COMMIT == 0 { 0 } else { ERROR_NOT_COMMITTED };
        self.0.set64(DECODER_CONTROL, control | error);
    }
}
