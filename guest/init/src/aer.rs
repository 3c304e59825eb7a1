//! Gets PCIe errors to the kernel: the Toleo's, which QEMU has no way to carry, and the pool's.

use std::os::unix::fs::FileExt;
use std::path::Path;
use std::{fs, io};

use anyhow::{Context, Result, bail};
use rustix::io::Errno;
use toleo_wire::fault::AerStatus;

use crate::{children, driver, sys, tools};

const INJECTOR: &str = "/dev/aer_inject";

/// The kernel's `struct aer_error_inj`, for the function at an address such as `0000:0d:00.0`.
fn request(address: &str, status: AerStatus) -> Option<Vec<u8>> {
    let numbers = address.split([':', '.']).map(|part| u32::from_str_radix(part, 16).ok());
    let [domain, bus, device, function] = numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
    let place = bus | device << 8 | function << 16;
    let words = [place, status.uncorrectable, status.correctable, 0, 0, 0, 0, domain];
    Some(words.into_iter().flat_map(u32::to_le_bytes).collect())
}

/// When this returns, the root port's interrupt has been raised.
pub fn inject(status: AerStatus) -> Result<()> {
    if !Path::new(INJECTOR).exists() {
        let (_, ended) = children::spawn(tools::modprobe("aer_inject"))?;
        ended.recv()?;
    }
    let injector = fs::File::options().write(true).open(INJECTOR);
    let injector = injector.context("this kernel lacks CONFIG_PCIEAER_INJECT: turn it on")?;
    let toleo = driver::find_toleo().context("the guest has removed the Toleo: rescan its bus")?;
    let address = toleo.file_name().unwrap_or_default().to_string_lossy();
    let request = request(&address, status).context("the Toleo has a strange PCI address")?;
    match rustix::io::write(injector, &request) {
        Ok(_) => Ok(()),
        Err(Errno::INVAL) => {
            bail!("the guest has masked this error: unmask it in the AER registers")
        }
        Err(_) => {
            bail!("it serves no AER: it needs CONFIG_PCIEAER, CONFIG_PCIEASPM, and no pci=noaer")
        }
    }
}

/// Does what firmware would. Linux 7.3 means to clear the RAS masks too, but skips every endpoint.
/// Call it before a driver claims the registers.
pub fn unmask_the_pools_errors() -> io::Result<()> {
    /// QEMU's `cxl-type3` has these ids, and its RAS masks here in BAR 0.
    const IDS: (u16, u16) = (0x8086, 0x0d93);
    const RAS_MASKS: [usize; 2] = [0x1084, 0x1090];
    let function = driver::find_function(IDS).ok_or(io::ErrorKind::NotFound)?;
    unmask_internal_errors(&function)?;
    let bar = fs::File::options().read(true).write(true).open(function.join("resource0"))?;
    RAS_MASKS.into_iter().try_for_each(|offset| sys::clear_register(&bar, offset))
}

/// AER carries every CXL error as an internal one.
fn unmask_internal_errors(function: &Path) -> io::Result<()> {
    const AER: u32 = 1;
    /// The offset of each mask in the capability, and the internal error's bit in it.
    const MASKS: [(u64, u32); 2] = [(0x08, 1 << 22), (0x14, 1 << 14)];
    let config = fs::File::options().read(true).write(true).open(function.join("config"))?;
    let read = |offset: u64| {
        let mut bytes = [0; 4];
        config.read_exact_at(&mut bytes, offset).map(|()| u32::from_le_bytes(bytes))
    };
    let next = |&at: &u64| Some(u64::from(read(at).ok()? >> 20)).filter(|&next| next > at);
    let mut capabilities = std::iter::successors(Some(0x100), next);
    let aer = capabilities.find(|&at| read(at).is_ok_and(|header| header & 0xffff == AER));
    let aer = aer.ok_or(io::ErrorKind::Unsupported)?;
    MASKS.into_iter().try_for_each(|(offset, bit)| {
        config.write_all_at(&(read(aer + offset)? & !bit).to_le_bytes(), aer + offset)
    })
}
