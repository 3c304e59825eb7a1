//! The CXL mailbox: registers, opcodes and payloads.

/// Offset of the capabilities: log2 of the payload size in bits 4:0.
pub const CAPABILITIES: usize = 0x00;
/// Offset of the control register.
pub const CONTROL: usize = 0x04;
/// Offset of the command: opcode in bits 15:0, payload length in bits 36:16.
pub const COMMAND: usize = 0x08;
/// Offset of the status: return code in bits 47:32.
pub const STATUS: usize = 0x10;
/// Offset of the payload.
pub const PAYLOAD: usize = 0x20;

/// Control: set by the host to run the command, cleared by the device when it is done.
pub const CONTROL_DOORBELL: u32 = 1;
/// Shift of the return code in [`STATUS`].
pub const RETURN_CODE_SHIFT: u32 = 32;

/// The value of [`COMMAND`].
pub const fn command(opcode: u16, length: usize) -> u64 {
    opcode as u64 | (length as u64) << 16
}

/// The payload length in a value of [`COMMAND`].
pub const fn payload_length(command: u64) -> usize {
    (command >> 16) as usize & 0x1f_ffff
}

/// Command opcodes.
pub mod opcode {
    /// Get Event Records.
    pub const GET_EVENT_RECORDS: u16 = 0x0100;
    /// Clear Event Records.
    pub const CLEAR_EVENT_RECORDS: u16 = 0x0101;
    /// Get Event Interrupt Policy.
    pub const GET_EVENT_INTERRUPT_POLICY: u16 = 0x0102;
    /// Set Event Interrupt Policy.
    pub const SET_EVENT_INTERRUPT_POLICY: u16 = 0x0103;
    /// Get FW Info.
    pub const GET_FW_INFO: u16 = 0x0200;
    /// Get Timestamp.
    pub const GET_TIMESTAMP: u16 = 0x0300;
    /// Set Timestamp.
    pub const SET_TIMESTAMP: u16 = 0x0301;
    /// Get Supported Logs.
    pub const GET_SUPPORTED_LOGS: u16 = 0x0400;
    /// Get Log.
    pub const GET_LOG: u16 = 0x0401;
    /// Identify Memory Device.
    pub const IDENTIFY: u16 = 0x4000;
    /// Get Partition Info.
    pub const GET_PARTITION_INFO: u16 = 0x4100;
    /// Get Health Info.
    pub const GET_HEALTH_INFO: u16 = 0x4200;
    /// Get Alert Configuration.
    pub const GET_ALERT_CONFIGURATION: u16 = 0x4201;
    /// Set Alert Configuration.
    pub const SET_ALERT_CONFIGURATION: u16 = 0x4202;
    /// Toleo's own: writes upgraded pages to the list window. See [`ListUpgraded`](super::ListUpgraded).
    pub const LIST_UPGRADED: u16 = 0xc000;
    /// Toleo's own: gives this host's [view](super::super::pool::Status) of the shared pool.
    pub const POOL_STATUS: u16 = 0xc001;
    /// Toleo's own: takes as many blocks as the input says, or none. The output says how many.
    pub const POOL_TAKE: u16 = 0xc002;
    /// Toleo's own: gives back the block that the input names, and discards its content.
    pub const POOL_GIVE: u16 = 0xc003;
}

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReturnCode {
    /// It ran.
    Success = 0x00,
    /// A field of the input is out of range.
    InvalidInput = 0x02,
    /// The device has no such command.
    Unsupported = 0x03,
    /// The device failed.
    InternalError = 0x04,
    /// No event record has that handle.
    InvalidHandle = 0x0e,
    /// The input has the wrong length.
    InvalidPayloadLength = 0x16,
    /// The device has no such log.
    InvalidLog = 0x17,
}

/// The unit in which CXL reports capacity.
pub const CAPACITY_UNIT: u64 = 256 << 20;

/// The output of Identify Memory Device, less the fields that are the same on every Toleo.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identify {
    /// The firmware's revision in ASCII, padded with zeros.
    pub firmware: [u8; 16],
    /// Total capacity in [`CAPACITY_UNIT`]s.
    pub total_capacity: u64,
    /// Volatile capacity in [`CAPACITY_UNIT`]s.
    pub volatile_capacity: u64,
}

impl Identify {
    /// Bytes in the payload.
    pub const SIZE: usize = 0x43;

    /// The payload.
    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        bytes[..0x10].copy_from_slice(&self.firmware);
        bytes[0x10..0x18].copy_from_slice(&self.total_capacity.to_le_bytes());
        bytes[0x18..0x20].copy_from_slice(&self.volatile_capacity.to_le_bytes());
        bytes
    }

    /// Reads the payload.
    pub fn from_bytes(bytes: &[u8; Self::SIZE]) -> Self {
        Self {
            firmware: field(bytes, 0),
            total_capacity: u64::from_le_bytes(field(bytes, 0x10)),
            volatile_capacity: u64::from_le_bytes(field(bytes, 0x18)),
        }
    }
}

/// The input of [`opcode::LIST_UPGRADED`]. The output is the number of records, in four bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListUpgraded {
    /// The lowest frame to list. Frames are listed in rising order.
    pub first_pfn: u64,
    /// The most records to write, up to [`LIST_CAPACITY`](super::doorbell::LIST_CAPACITY).
    pub limit: u32,
}

impl ListUpgraded {
    /// Bytes in the payload.
    pub const SIZE: usize = 12;

    /// The payload.
    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        bytes[..8].copy_from_slice(&self.first_pfn.to_le_bytes());
        bytes[8..].copy_from_slice(&self.limit.to_le_bytes());
        bytes
    }

    /// Reads the payload.
    pub fn from_bytes(bytes: &[u8; Self::SIZE]) -> Self {
        Self {
            first_pfn: u64::from_le_bytes(field(bytes, 0)),
            limit: u32::from_le_bytes(field(bytes, 8)),
        }
    }
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    core::array::from_fn(|i| bytes[offset + i])
}
