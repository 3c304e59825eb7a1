use std::fmt::Debug;
use std::hash::Hash;

use toleo_abi::*;

constants! {
    cxl::dvsec::FIRST_EXTENDED_CAPABILITY: usize;
    cxl::dvsec::CAPABILITY_ID: u16;
    cxl::dvsec::HEADER1: usize;
    cxl::dvsec::HEADER2: usize;
    cxl::dvsec::CXL_DEVICE: (u16, u16);
    cxl::dvsec::REGISTER_LOCATOR: (u16, u16);
    cxl::dvsec::TOLEO: (u16, u16);
    cxl::dvsec::LOCATOR_ENTRIES: usize;
    cxl::dvsec::BLOCK_COMPONENT: u8;
    cxl::dvsec::BLOCK_DEVICE: u8;
    cxl::dvsec::BLOCK_VENDOR: u8;
    cxl::capability::COUNT_SHIFT: u32;
    cxl::capability::HEADER_SIZE: usize;
    cxl::capability::DEVICE_STATUS: u16;
    cxl::capability::MAILBOX: u16;
    cxl::capability::MEMORY_STATUS: u16;
    cxl::capability::MEDIA_READY: u64;
    cxl::capability::MAILBOX_READY: u64;
    cxl::CLASS: u32;
    cxl::VENDOR_ID: u16;
    cxl::DEVICE_ID: u16;
    doorbell::BAR_SIZE: usize;
    doorbell::DOORBELL: usize;
    doorbell::LIST_WINDOW: usize;
    doorbell::LIST_CAPACITY: usize;
    doorbell::UV_UPDATE: u8;
    doorbell::RESET: u8;
    doorbell::REKEY: u8;
    doorbell::MAX_ORDER: u32;
    mailbox::opcode::GET_EVENT_RECORDS: u16;
    mailbox::opcode::CLEAR_EVENT_RECORDS: u16;
    mailbox::opcode::GET_EVENT_INTERRUPT_POLICY: u16;
    mailbox::opcode::SET_EVENT_INTERRUPT_POLICY: u16;
    mailbox::opcode::GET_FW_INFO: u16;
    mailbox::opcode::GET_TIMESTAMP: u16;
    mailbox::opcode::SET_TIMESTAMP: u16;
    mailbox::opcode::GET_SUPPORTED_LOGS: u16;
    mailbox::opcode::GET_LOG: u16;
    mailbox::opcode::IDENTIFY: u16;
    mailbox::opcode::GET_PARTITION_INFO: u16;
    mailbox::opcode::GET_HEALTH_INFO: u16;
    mailbox::opcode::GET_ALERT_CONFIGURATION: u16;
    mailbox::opcode::SET_ALERT_CONFIGURATION: u16;
    mailbox::opcode::LIST_UPGRADED: u16;
    mailbox::CAPABILITIES: usize;
    mailbox::CONTROL: usize;
    mailbox::COMMAND: usize;
    mailbox::STATUS: usize;
    mailbox::PAYLOAD: usize;
    mailbox::CONTROL_DOORBELL: u32;
    mailbox::RETURN_CODE_SHIFT: u32;
    mailbox::CAPACITY_UNIT: u64;
    mailbox::Identify::SIZE: usize;
    mailbox::ListUpgraded::SIZE: usize;
    mark::OPCODE: [u8; 3];
    mark::BEGIN: u32;
    mark::END: u32;
    mmr::HEADER: u64;
    mmr::BLOCK_SIZE: usize;
    mmr::STATUS_ENGINE: u64;
    mmr::STATUS_PRESSURE: u64;
    mmr::RESET_NEVER: u64;
    mmr::PRESSURE_VECTOR: u32;
    mmr::Mmr::ALL: &[mmr::Mmr];
    mmr::Watermarks::DEFAULT: mmr::Watermarks;
    uapi::MAGIC: u8;
    uapi::CLAIM: u32;
    uapi::PRESSURE: u32;
    uapi::LIST: u32;
    uapi::FORMAT: u32;
    uapi::REKEY: u32;
    uapi::MAX_REKEY: u64;
    UpgradedPage::SIZE: usize;
    LINE_SIZE: usize;
    PAGE_SIZE: usize;
    LINES_PER_PAGE: usize;
    STEALTH_BITS: u32;
    UPPER_BITS: u32;
    FLAT_ENTRY_SIZE: usize;
    UNEVEN_ENTRY_SIZE: usize;
    FULL_ENTRY_SIZE: usize;
    MAX_HOSTS: usize;
    HOST_PAGES: u64;
    FLAT_ARRAY_SIZE: u64;
    DEFAULT_CAPACITY: u64;
    DEFAULT_DYNAMIC_SIZE: u64;
}

structs! {
    cxl::dvsec::RegisterBlock { id: u8, bar: u8, offset: u64 }
    doorbell::Downgrade { actions: u8, first: Pfn, order: u32 }
    mailbox::Identify { firmware: [u8; 16], total_capacity: u64, volatile_capacity: u64 }
    mailbox::ListUpgraded { first_pfn: u64, limit: u32 }
    mmr::Watermarks {}
    LineAddr { 0: u64 }
    Pfn { 0: u64 }
    UpgradedPage { pfn: Pfn, format: Format, upgrade_age: u32, update_age: u32 }
}

enums! {
    mailbox::ReturnCode { Success, InvalidInput, Unsupported, InternalError, InvalidHandle,
        InvalidPayloadLength, InvalidLog }
    mmr::Mmr { Header, Length, Status, SharedBar, Capacity, ProtectedBytes, DynamicSize,
        DynamicLimit, DynamicUsed, DynamicPeak, ResetLog2, Watermarks, Excess, PressureEvents,
        UvUpdate, Reset, Rekey, FlatPages, UnevenPages, FullPages, Reads, Updates, UvUpdates,
        Resets, Rekeys, Rejected, StealthResets }
    Format { Flat, Uneven, Full }
}

traits! {
    cxl::dvsec::RegisterBlock: Copy, Debug, Eq;
    doorbell::Downgrade: Copy, Debug, Eq;
    mailbox::ReturnCode: Copy, Debug, Eq;
    mailbox::Identify: Copy, Debug, Eq;
    mailbox::ListUpgraded: Copy, Debug, Eq;
    mmr::Mmr: Copy, Debug, Eq;
    mmr::Watermarks: Copy, Debug, Eq;
    Format: Copy, Debug, Eq, Hash;
    LineAddr: Copy, Debug, Ord, Hash;
    Pfn: Copy, Debug, Ord, Hash;
    UpgradedPage: Copy, Debug, Eq;
}

const_functions! {
    cxl::dvsec::RegisterBlock::from_raw(raw: u64) -> cxl::dvsec::RegisterBlock;
    cxl::dvsec::RegisterBlock::to_raw(this: cxl::dvsec::RegisterBlock) -> u64;
    doorbell::Downgrade::to_raw(this: doorbell::Downgrade) -> u64;
    doorbell::Downgrade::from_raw(raw: u64) -> Option<doorbell::Downgrade>;
    doorbell::Downgrade::wants(this: doorbell::Downgrade, action: u8) -> bool;
    mailbox::command(opcode: u16, length: usize) -> u64;
    mailbox::payload_length(command: u64) -> usize;
    mmr::Mmr::at(offset: usize) -> Option<mmr::Mmr>;
    mmr::Watermarks::new(low: u8, high: u8) -> Option<mmr::Watermarks>;
    mmr::Watermarks::low(this: mmr::Watermarks) -> u8;
    mmr::Watermarks::high(this: mmr::Watermarks) -> u8;
    mmr::Watermarks::to_raw(this: mmr::Watermarks) -> u64;
    mmr::Watermarks::from_raw(raw: u64) -> Option<mmr::Watermarks>;
    Format::from_code(code: u32) -> Option<Format>;
    Format::dynamic_bytes(this: Format) -> u64;
    Format::name(this: Format) -> &'static str;
    LineAddr::containing(address: u64) -> LineAddr;
    LineAddr::address(this: LineAddr) -> u64;
    LineAddr::pfn(this: LineAddr) -> Pfn;
    LineAddr::index(this: LineAddr) -> usize;
    LineAddr::bit(this: LineAddr) -> u64;
    Pfn::containing(address: u64) -> Pfn;
    Pfn::address(this: Pfn) -> u64;
    Pfn::line(this: Pfn, index: usize) -> LineAddr;
    UpgradedPage::to_words(this: UpgradedPage) -> [u64; 2];
}

functions! {
    doorbell::Downgrade::frames(this: doorbell::Downgrade) -> impl Iterator<Item = Pfn>;
    mailbox::Identify::to_bytes(this: mailbox::Identify) -> [u8; 67];
    mailbox::Identify::from_bytes(bytes: &[u8; 67]) -> mailbox::Identify;
    mailbox::ListUpgraded::to_bytes(this: mailbox::ListUpgraded) -> [u8; 12];
    mailbox::ListUpgraded::from_bytes(bytes: &[u8; 12]) -> mailbox::ListUpgraded;
    UpgradedPage::from_words(value: [u64; 2]) -> Option<UpgradedPage>;
    set_bits(mask: u64) -> impl Iterator<Item = usize> + Clone;
}
