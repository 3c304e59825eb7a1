//! Loads kernel modules: those that the boot needs, and the chosen driver.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use toleo_abi::cxl::{DEVICE_ID, VENDOR_ID};

use crate::kernel_log::KernelLog;
use crate::mounts::TOOLS;

/// The kernel's own driver for CXL memory of any kind.
pub const CXL_PCI: &str = "cxl_pci";
const PATIENCE: Duration = Duration::from_secs(60);

/// Loads what a distribution's kernel has as modules and ours has built in. Their names give the
/// order.
pub fn load_all(directory: &str) -> Result<()> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    for path in entries.map(|entry| entry.path()).collect::<BTreeSet<_>>() {
        rustix::system::finit_module(File::open(&path)?, c"", 0)
            .with_context(|| format!("cannot load {}", path.display()))?;
        fs::remove_file(path)?;
    }
    Ok(())
}

/// The Toleo's directory in sysfs, if the machine has one.
pub fn find_toleo() -> Option<PathBuf> {
    find_function((VENDOR_ID, DEVICE_ID))
}

/// The directory of the first PCI function with these ids.
pub fn find_function((vendor, device): (u16, u16)) -> Option<PathBuf> {
    let holds = |file: PathBuf, id: u16| {
        fs::read_to_string(file).is_ok_and(|text| text.trim() == format!("{id:#06x}"))
    };
    let mut functions = fs::read_dir("/sys/bus/pci/devices").ok()?.flatten().map(|it| it.path());
    functions.find(|it| holds(it.join("vendor"), vendor) && holds(it.join("device"), device))
}

/// Gives the Toleo to the chosen driver or to none, and returns that module's sections' addresses.
pub fn give_toleo_to(name: Option<&str>) -> Result<Vec<(String, u64)>> {
    if name != Some(CXL_PCI) {
        take_toleo_from_cxl_pci()?;
    }
    name.map_or(Ok(Vec::new()), |name| load(name).map(|()| sections(name)))
}

/// Where `cxl_pci` is built in, it has taken the Toleo: the kernel ends its probes before init starts.
fn take_toleo_from_cxl_pci() -> Result<()> {
    let Some(toleo) = find_toleo() else { return Ok(()) };
    let (driver, address) = (directory(CXL_PCI), toleo.file_name().unwrap_or_default());
    if driver.join(address).exists() {
        fs::write(driver.join("unbind"), address.as_encoded_bytes())
            .context("cannot take the Toleo from cxl_pci")?;
    }
    Ok(())
}

fn directory(name: &str) -> PathBuf {
    Path::new("/sys/bus/pci/drivers").join(name)
}

/// Loads a PCI driver unless the kernel has it already, and checks that it bound.
pub fn load(name: &str) -> Result<()> {
    if !directory(name).exists() {
        let module = File::open(format!("{TOOLS}/{name}.ko"))
            .with_context(|| format!("this kernel was built without the module {name}"))?;
        if let Err(errno) = rustix::system::finit_module(module, c"", 0) {
            bail!("cannot load {name}.ko ({errno}){}", kernel_messages(name));
        }
    }
    let mut entries = fs::read_dir(directory(name))?.flatten();
    if !entries.any(|entry| entry.file_name().to_string_lossy().contains(':')) {
        bail!("the driver {name} did not bind{}", kernel_messages(name));
    }
    Ok(())
}

fn sections(name: &str) -> Vec<(String, u64)> {
    let entries =
        fs::read_dir(format!("/sys/module/{name}/sections")).into_iter().flatten().flatten();
    let section = |entry: fs::DirEntry| {
        let name = entry
            .file_name()
            .into_string()
            .ok()
            .filter(|name| [".text", ".rodata", ".data", ".bss"].contains(&&**name))?;
        let address = fs::read_to_string(entry.path()).ok()?;
        Some((name, u64::from_str_radix(address.trim().strip_prefix("0x")?, 16).ok()?))
    };
    entries.filter_map(section).collect()
}

/// The lines of the kernel's log that come from a driver.
pub fn kernel_messages(name: &str) -> String {
    let messages = KernelLog::from_boot().filter(|text| text.starts_with(name));
    messages.flat_map(|text| ["\n  ".to_owned(), text]).collect()
}

/// Drivers probe in the background. A failure has the messages of the one that is named.
pub fn wait_for<T>(name: &str, what: &str, find: impl Fn() -> Option<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        if let Some(found) = find() {
            return Ok(found);
        }
        ensure!(start.elapsed() < PATIENCE, "{what} never came{}", kernel_messages(name));
        std::thread::sleep(Duration::from_millis(2));
    }
}
