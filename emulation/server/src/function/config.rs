//! Config space: a PCIe endpoint with the capabilities of a CXL 2.0 memory device.

use toleo_abi::cxl::dvsec::{self, RegisterBlock};
use toleo_abi::{cxl, doorbell};
use toleo_link::faults::Severity;

use super::layout::{self, REGISTER_BAR, SHARED_BAR};
use super::registers::Registers;

/// Bytes in config space.
pub(super) const SIZE: usize = 0x1000;

const COMMAND: usize = 0x04;
const COMMAND_MEMORY: u64 = 1 << 1;
const BARS: usize = 0x10;
const EXPRESS: usize = 0x40;
const MSIX: usize = 0x80;
const POWER: usize = 0x90;
const CXL_DEVICE: usize = dvsec::FIRST_EXTENDED_CAPABILITY;
const LOCATOR: usize = 0x140;
const TOLEO: usize = 0x170;
const SERIAL_NUMBER: usize = 0x180;
const GPF: usize = 0x190;
const FLEX_BUS: usize = 0x1a0;
const AER: usize = 0x1c0;
pub(super) const DOE: usize = 0x210;
/// The two bits of the power state, which are zero in D0.
const POWER_STATE: u8 = 0b11;

pub(super) struct ConfigSpace(pub(super) Registers);

impl ConfigSpace {
    /// Config space after a reset.
    pub(super) fn new(capacity: u64, serial_number: u64) -> Self {
        let mut space = Self(Registers::new(SIZE));
        space.header();
        space.express();
        space.msix();
        space.power_management();
        space.cxl_device(capacity);
        space.register_locator();
        space.dvsec(TOLEO, dvsec::TOLEO, 1, 0xc, SERIAL_NUMBER);
        space.extended(SERIAL_NUMBER, 0x3, 1, GPF);
        space.0.set64(SERIAL_NUMBER + 4, serial_number);
        // Volatile media have nothing to flush, so the second phase takes no time and no power.
        space.dvsec(GPF, dvsec::GPF_DEVICE, 0, 0x10, FLEX_BUS);
        space.flex_bus_port();
        space.error_reporting();
        space.extended(DOE, cxl::doe::CAPABILITY_ID, 1, 0);
        space
    }

    /// The guest's write. One that asks for D1 or D2, which are not offered, leaves the state alone.
    pub(super) fn write(&mut self, offset: usize, data: &[u8]) {
        let before = self.power_state();
        self.0.write(offset, data);
        if matches!(self.power_state(), 1 | 2) {
            self.0.write(POWER + 4, &[before]);
        }
    }

    fn power_state(&self) -> u8 {
        self.0.get(POWER + 4, 1)[0] & POWER_STATE
    }

    /// The doorbell's address, if the function answers to memory accesses.
    pub(super) fn doorbell(&self) -> Option<u64> {
        let base = self.0.get64(BARS + 4 * usize::from(SHARED_BAR)) & !0xf;
        let answers = self.0.get64(COMMAND) & COMMAND_MEMORY != 0 && self.power_state() == 0;
        answers.then_some(base + doorbell::DOORBELL as u64)
    }

    /// Whether the guest has just asked for a function level reset.
    pub(super) fn wants_reset(&self) -> bool {
        const INITIATE_RESET: u64 = 1 << 15;
        self.0.get64(EXPRESS + 0x08) & INITIATE_RESET != 0
    }

    /// Sets the error's bit in the device status.
    pub(super) fn record_error(&mut self, severity: Severity) {
        let bit = match severity {
            Severity::Correctable => 1,
            Severity::NonFatal => 2,
            Severity::Fatal => 4,
        };
        self.0.raise(EXPRESS + 0x0a, &[bit]);
    }

    /// Both BARs.
    pub(super) fn bars(&self) -> (usize, Vec<u8>) {
        (BARS, self.0.get(BARS, 16).to_vec())
    }

    fn header(&mut self) {
        const MEMORY_64: u64 = 0b100;
        const STATUS_CAPABILITIES: u16 = 1 << 4;
        let space = &mut self.0;
        for identity in [0x00, 0x2c] {
            space.set16(identity, cxl::VENDOR_ID);
            space.set16(identity + 2, cxl::DEVICE_ID);
        }
        // Memory space, bus master, parity, SERR# and INTx disable.
        space.allow(COMMAND, &0x0546_u16.to_le_bytes());
        space.set16(0x06, STATUS_CAPABILITIES);
        space.set32(0x08, cxl::CLASS << 8 | 1);
        // Cache line size and interrupt line, which software only stores.
        space.allow(0x0c, &[0xff]);
        space.allow(0x3c, &[0xff]);
        for (bar, size) in [(REGISTER_BAR, layout::SIZE), (SHARED_BAR, doorbell::BAR_SIZE)] {
            let offset = BARS + 4 * usize::from(bar);
            space.set64(offset, MEMORY_64);
            space.allow(offset, &(!(size as u64 - 1)).to_le_bytes());
        }
        space.set(0x34, &[EXPRESS as u8]);
    }

    /// A version 2 endpoint on eight lanes at 32 GT/s, as in the paper.
    fn express(&mut self) {
        const ROLE_BASED_ERRORS: u32 = 1 << 15;
        const CAN_RESET: u32 = 1 << 28;
        const LINK: u16 = 5 | 8 << 4;
        let space = &mut self.0;
        space.set(EXPRESS, &[0x10, MSIX as u8, 2]);
        space.set32(EXPRESS + 0x04, ROLE_BASED_ERRORS | CAN_RESET);
        space.set16(EXPRESS + 0x08, 0x2810);
        space.allow(EXPRESS + 0x08, &0xf8ff_u16.to_le_bytes());
        space.set16(EXPRESS + 0x0c, LINK);
        space.allow(EXPRESS + 0x10, &[0xcb]);
        space.set16(EXPRESS + 0x12, LINK);
        space.set32(EXPRESS + 0x2c, 0x3e);
    }

    /// One vector. QEMU keeps the table and the masks.
    fn msix(&mut self) {
        let space = &mut self.0;
        space.set(MSIX, &[0x11, POWER as u8]);
        space.allow(MSIX + 2, &0xc000_u16.to_le_bytes());
        space.set32(MSIX + 4, layout::MSIX_TABLE as u32 | u32::from(REGISTER_BAR));
        space.set32(MSIX + 8, layout::MSIX_PENDING as u32 | u32::from(REGISTER_BAR));
    }

    /// D0 and D3hot, from which it comes back with its state.
    fn power_management(&mut self) {
        const NO_SOFT_RESET: u8 = 1 << 3;
        self.0.set(POWER, &[0x01, 0, 3, 0, NO_SOFT_RESET]);
        self.0.allow(POWER + 4, &[POWER_STATE]);
    }

    /// The link has trained to CXL 2.0, with CXL.io and CXL.mem.
    fn flex_bus_port(&mut self) {
        const IO_MEM_AND_CXL_2: u16 = 1 << 1 | 1 << 2 | 1 << 5;
        self.dvsec(FLEX_BUS, dvsec::FLEX_BUS_PORT, 1, 0x14, AER);
        for capability_control_or_status in [0x0a, 0x0c, 0x0e] {
            self.0.set16(FLEX_BUS + capability_control_or_status, IO_MEM_AND_CXL_2);
        }
    }

    /// The uncorrectable mask and severity, and the correctable mask. The status stays zero: QEMU
    /// cannot carry an error's message, so the guest's `aer_inject` stands in for both.
    fn error_reporting(&mut self) {
        const UNCORRECTABLE: u32 = 0x0057_f030;
        const CORRECTABLE: u32 = 0xf1c1;
        self.extended(AER, 0x1, 2, DOE);
        for (offset, reset, writable) in [
            (0x08, 0x0040_0000, UNCORRECTABLE),
            (0x0c, 0x0046_2030, UNCORRECTABLE),
            (0x14, 0xe000, CORRECTABLE),
        ] {
            self.0.set32(AER + offset, reset);
            self.0.allow(AER + offset, &writable.to_le_bytes());
        }
    }

    fn extended(&mut self, offset: usize, id: u16, version: u32, next: usize) {
        self.0.set32(offset, u32::from(id) | version << 16 | (next as u32) << 20);
    }

    fn dvsec(
        &mut self,
        offset: usize,
        (vendor, id): (u16, u16),
        revision: u32,
        length: u32,
        next: usize,
    ) {
        self.extended(offset, dvsec::CAPABILITY_ID, 1, next);
        self.0.set32(offset + dvsec::HEADER1, u32::from(vendor) | revision << 16 | length << 20);
        self.0.set16(offset + dvsec::HEADER2, id);
    }

    /// One range of volatile media that is ready. Its base can be stored, but nothing decodes it.
    fn cxl_device(&mut self, capacity: u64) {
        const IO: u16 = 1 << 1;
        const MEM: u16 = 1 << 2;
        const ONE_RANGE: u16 = 1 << 4;
        const VALID_AND_ACTIVE: u32 = 0b11;
        self.dvsec(CXL_DEVICE, dvsec::CXL_DEVICE, 1, 0x38, LOCATOR);
        let space = &mut self.0;
        space.set16(CXL_DEVICE + 0x0a, IO | MEM | ONE_RANGE);
        space.set16(CXL_DEVICE + 0x0c, IO);
        space.allow(CXL_DEVICE + 0x0c, &MEM.to_le_bytes());
        space.set32(CXL_DEVICE + 0x18, (capacity >> 32) as u32);
        space.set32(CXL_DEVICE + 0x1c, capacity as u32 & 0xf000_0000 | VALID_AND_ACTIVE);
        space.allow(CXL_DEVICE + 0x20, &0xf000_0000_ffff_ffff_u64.to_le_bytes());
    }

    fn register_locator(&mut self) {
        let blocks = [
            (dvsec::BLOCK_COMPONENT, layout::COMPONENT),
            (dvsec::BLOCK_DEVICE, layout::DEVICE),
            (dvsec::BLOCK_VENDOR, layout::MMRS),
        ];
        let length = dvsec::LOCATOR_ENTRIES + 8 * blocks.len();
        self.dvsec(LOCATOR, dvsec::REGISTER_LOCATOR, 0, length as u32, TOLEO);
        for (i, (id, offset)) in blocks.into_iter().enumerate() {
            let block = RegisterBlock { id, bar: REGISTER_BAR, offset: offset as u64 };
            self.0.set64(LOCATOR + dvsec::LOCATOR_ENTRIES + 8 * i, block.to_raw());
        }
    }
}
