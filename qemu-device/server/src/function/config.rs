//! Config space: a PCIe endpoint with MSI-X and the DVSECs of a CXL memory device.

use toleo_abi::cxl::dvsec::{self, RegisterBlock};
use toleo_abi::{cxl, doorbell};

use super::layout::{self, REGISTER_BAR, SHARED_BAR};
use super::registers::Registers;

/// Bytes in config space.
pub(super) const SIZE: usize = 0x1000;

const COMMAND: usize = 0x04;
const COMMAND_MEMORY: u64 = 1 << 1;
const BARS: usize = 0x10;
const EXPRESS: usize = 0x40;
const MSIX: usize = 0x80;
const CXL_DEVICE: usize = dvsec::FIRST_EXTENDED_CAPABILITY;
const LOCATOR: usize = 0x140;
const TOLEO: usize = 0x170;
const SERIAL_NUMBER: usize = 0x180;

pub(super) struct ConfigSpace(pub(super) Registers);

impl ConfigSpace {
    /// Config space after a reset.
    pub(super) fn new(capacity: u64, serial_number: u64) -> Self {
        let mut space = Self(Registers::new(SIZE));
        space.header();
        space.express();
        space.msix();
        space.cxl_device(capacity);
        space.register_locator();
        space.dvsec(TOLEO, dvsec::TOLEO, 1, 0xc, SERIAL_NUMBER);
        space.0.set32(SERIAL_NUMBER, 0x3 | 1 << 16);
        space.0.set64(SERIAL_NUMBER + 4, serial_number);
        space
    }

    /// The doorbell's address, if the function answers to memory accesses.
    pub(super) fn doorbell(&self) -> Option<u64> {
        let base = self.0.get64(BARS + 4 * usize::from(SHARED_BAR)) & !0xf;
        (self.0.get64(COMMAND) & COMMAND_MEMORY != 0).then_some(base + doorbell::DOORBELL as u64)
    }

    /// Whether the guest has just asked for a function level reset.
    pub(super) fn wants_reset(&self) -> bool {
        const INITIATE_RESET: u64 = 1 << 15;
        self.0.get64(EXPRESS + 0x08) & INITIATE_RESET != 0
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
        space.set(MSIX, &[0x11]);
        space.allow(MSIX + 2, &0xc000_u16.to_le_bytes());
        space.set32(MSIX + 4, layout::MSIX_TABLE as u32 | u32::from(REGISTER_BAR));
        space.set32(MSIX + 8, layout::MSIX_PENDING as u32 | u32::from(REGISTER_BAR));
    }

    fn dvsec(
        &mut self,
        offset: usize,
        (vendor, id): (u16, u16),
        revision: u32,
        length: u32,
        next: usize,
    ) {
        self.0.set32(offset, u32::from(dvsec::CAPABILITY_ID) | 1 << 16 | (next as u32) << 20);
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
