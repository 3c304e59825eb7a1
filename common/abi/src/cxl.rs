//! What PCIe and CXL fix: identifiers, DVSECs and the device registers.

/// Class code of a CXL memory device.
pub const CLASS: u32 = 0x05_02_10;
/// The vendor ID that QEMU uses for devices with no real vendor.
pub const VENDOR_ID: u16 = 0x1234;
/// Toleo's device ID under [`VENDOR_ID`].
pub const DEVICE_ID: u16 = 0x701e;

/// Designated vendor-specific extended capabilities.
pub mod dvsec {
    /// Where the extended capabilities start in config space.
    pub const FIRST_EXTENDED_CAPABILITY: usize = 0x100;
    /// Extended capability ID of a DVSEC.
    pub const CAPABILITY_ID: u16 = 0x23;
    /// Offset of the vendor (bits 15:0), revision (19:16) and length (31:20).
    pub const HEADER1: usize = 4;
    /// Offset of the DVSEC's ID.
    pub const HEADER2: usize = 8;

    /// Vendor and ID of the DVSEC that every CXL device has.
    pub const CXL_DEVICE: (u16, u16) = (0x1e98, 0);
    /// Vendor and ID of the DVSEC for a device's global persistent flush.
    pub const GPF_DEVICE: (u16, u16) = (0x1e98, 5);
    /// Vendor and ID of the DVSEC for its Flex Bus port.
    pub const FLEX_BUS_PORT: (u16, u16) = (0x1e98, 7);
    /// Vendor and ID of the register locator.
    pub const REGISTER_LOCATOR: (u16, u16) = (0x1e98, 8);
    /// Vendor and ID of the DVSEC that marks a memory device as a Toleo.
    pub const TOLEO: (u16, u16) = (super::VENDOR_ID, 1);

    /// Offset of the register locator's first entry.
    pub const LOCATOR_ENTRIES: usize = 0xc;
    /// Block identifier of the component registers.
    pub const BLOCK_COMPONENT: u8 = 1;
    /// Block identifier of the memory device registers.
    pub const BLOCK_DEVICE: u8 = 3;
    /// Block identifier of a vendor's own registers: Toleo's MMRs.
    pub const BLOCK_VENDOR: u8 = 0xff;

    /// An entry of the register locator.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct RegisterBlock {
        /// Which block.
        pub id: u8,
        /// The BAR that holds it.
        pub bar: u8,
        /// Its offset in the BAR, a multiple of 64 KiB.
        pub offset: u64,
    }

    impl RegisterBlock {
        /// Reads an entry.
        pub const fn from_raw(raw: u64) -> Self {
            Self { id: (raw >> 8) as u8, bar: raw as u8 & 7, offset: raw & !0xffff }
        }

        /// The entry as it stands in config space.
        pub const fn to_raw(self) -> u64 {
            self.offset | (self.id as u64) << 8 | self.bar as u64
        }
    }
}

/// The extended capability for Data Object Exchange.
pub mod doe {
    /// Its ID.
    pub const CAPABILITY_ID: u16 = 0x2e;
    /// Offset of the control register.
    pub const CONTROL: usize = 0x08;
    /// Offset of the status register.
    pub const STATUS: usize = 0x0c;
    /// Offset of the register that takes a request, word by word.
    pub const WRITE: usize = 0x10;
    /// Offset of the register that shows a response's next word. A write moves on.
    pub const READ: usize = 0x14;
    /// Control: drop the request, the response and the error.
    pub const ABORT: u32 = 1;
    /// Control: the request is whole.
    pub const GO: u32 = 1 << 31;
    /// Status: no request may be written.
    pub const BUSY: u32 = 1;
    /// Status: a request failed. Only an abort clears it.
    pub const ERROR: u32 = 1 << 2;
    /// Status: there is a response to read.
    pub const READY: u32 = 1 << 31;
}

/// The capability array at the start of the memory device registers.
pub mod capability {
    /// Shift of the 16-bit capability count in the array's first register.
    pub const COUNT_SHIFT: u32 = 32;
    /// Distance between headers, and offset of the first. A header holds the capability's ID (bits
    /// 15:0), version (23:16) and offset (63:32), then its length.
    pub const HEADER_SIZE: usize = 0x10;
    /// ID of the device status registers.
    pub const DEVICE_STATUS: u16 = 1;
    /// ID of the primary mailbox.
    pub const MAILBOX: u16 = 2;
    /// ID of the memory device status register.
    pub const MEMORY_STATUS: u16 = 0x4000;
    /// Memory device status: the media is ready.
    pub const MEDIA_READY: u64 = 1 << 2;
    /// Memory device status: the mailbox is ready.
    pub const MAILBOX_READY: u64 = 1 << 4;
}

/// The RAS capability among the component registers, where CXL records protocol errors.
pub mod ras {
    /// Offset of the capability array in the component registers. Its first word has the number of
    /// headers in bits 31:24. Each header has an ID in bits 15:0, and an offset from here in 31:20.
    pub const CAPABILITY_ARRAY: usize = 0x1000;
    /// Its ID.
    pub const CAPABILITY_ID: u16 = 2;
    /// Offset of the status of uncorrectable errors. Writing a one clears a bit.
    pub const UNCORRECTABLE_STATUS: usize = 0x00;
    /// Offset of the status of correctable errors. Writing a one clears a bit.
    pub const CORRECTABLE_STATUS: usize = 0x0c;
}
