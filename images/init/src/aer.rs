//! Tells the kernel of a PCIe error of the Toleo's, which QEMU has no way to carry.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use rustix::io::Errno;
use toleo_wire::fault::AerStatus;

use crate::{children, driver, tools};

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
        Err(errno) => {
            bail!("the kernel serves no AER for the root port ({errno}): boot without pci=noaer")
        }
    }
}
