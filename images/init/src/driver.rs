//! Loads kernel modules: those that the boot needs, and the chosen driver.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::kernel_log::KernelLog;
use crate::mounts::TOOLS;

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

/// Loads a module, checks that it bound, and returns its sections' addresses.
pub fn load(name: &str) -> Result<Vec<(String, u64)>> {
    let module = File::open(format!("{TOOLS}/{name}.ko"))
        .with_context(|| format!("this kernel was built without the module {name}"))?;
    if let Err(errno) = rustix::system::finit_module(module, c"", 0) {
        bail!("cannot load {name}.ko ({errno}){}", kernel_messages(name));
    }
    let mut entries = fs::read_dir(format!("/sys/bus/pci/drivers/{name}"))?.flatten();
    if !entries.any(|entry| entry.file_name().to_string_lossy().contains(':')) {
        bail!("the driver {name} did not bind{}", kernel_messages(name));
    }
    Ok(sections(name))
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
