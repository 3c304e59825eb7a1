use toleo_abi::*;

constants! {
    cxl::dvsec::GPF_DEVICE: (u16, u16);
    cxl::dvsec::FLEX_BUS_PORT: (u16, u16);
    cxl::doe::CAPABILITY_ID: u16;
    cxl::doe::CONTROL: usize;
    cxl::doe::STATUS: usize;
    cxl::doe::WRITE: usize;
    cxl::doe::READ: usize;
    cxl::doe::ABORT: u32;
    cxl::doe::GO: u32;
    cxl::doe::BUSY: u32;
    cxl::doe::ERROR: u32;
    cxl::doe::READY: u32;
    doorbell::RELEASE: u8;
}
