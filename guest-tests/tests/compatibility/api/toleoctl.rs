use std::collections::BTreeMap;
use std::fmt::Debug;
use std::io;
use std::ops::Range;
use std::time::Duration;

use toleoctl::*;

constants! {
    sysfs::DIRECTORY: &str;
}

structs! {
    Device {}
    Pressure { used: u64, limit: u64, excess: u64 }
}

traits! {
    Pressure: Copy, Debug, Eq;
}

functions! {
    mark::begin();
    mark::end();
    pagemap::frames(pid: u32, addresses: Range<usize>) -> io::Result<Vec<Option<toleo_abi::Pfn>>>;
    pagemap::resident_frames(pid: u32) -> io::Result<Vec<toleo_abi::Pfn>>;
    sysfs::read(name: &str) -> io::Result<String>;
    sysfs::number(name: &str) -> io::Result<u64>;
    sysfs::write(name: &str, value: &str) -> io::Result<()>;
    sysfs::read_all() -> io::Result<BTreeMap<String, String>>;
    Device::open() -> io::Result<Device>;
    Device::claim(this: &Device) -> io::Result<()>;
    Device::pressure(this: &Device) -> io::Result<Pressure>;
    Device::wait_for_pressure(this: &Device, timeout: Option<Duration>) -> io::Result<bool>;
    Device::upgraded(this: &Device) -> io::Result<Vec<toleo_abi::UpgradedPage>>;
    Device::format(this: &Device, pfn: toleo_abi::Pfn) -> io::Result<toleo_abi::Format>;
    Device::rekey(this: &Device, first: toleo_abi::Pfn, count: u64) -> io::Result<()>;
    Device::reclaim(this: &Device, victims: &[toleo_abi::UpgradedPage], bytes: u64)
        -> io::Result<(u64, u64)>;
}
