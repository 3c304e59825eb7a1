//! Brings the pool up through the stock CXL and DAX drivers, as `cxl create-region` and `daxctl`
//! would.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use toleo_wire::{POOL_SERIAL, Pool};

use crate::aer;
use crate::driver::{self, CXL_PCI, wait_for};
use crate::mounts::TOOLS;

const CXL: &str = "/sys/bus/cxl/devices";
const AUTO_ONLINE: &str = "/sys/devices/system/memory/auto_online_blocks";

fn get(path: impl AsRef<Path>) -> Result<String> {
    let path = path.as_ref();
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()));
    Ok(text?.trim().to_owned())
}

fn set(path: impl AsRef<Path>, value: &str) -> Result<()> {
    let path = path.as_ref();
    fs::write(path, format!("{value}\n")).with_context(|| {
        format!("{} refused '{value}'{}", path.display(), driver::kernel_messages("cxl"))
    })
}

fn holds(path: PathBuf, number: impl Into<u64>) -> bool {
    let found = get(path).ok().and_then(|it| u64::from_str_radix(it.strip_prefix("0x")?, 16).ok());
    found == Some(number.into())
}

fn name(path: &Path) -> &str {
    path.file_name().and_then(OsStr::to_str).unwrap_or_default()
}

fn entries(directory: impl AsRef<Path>, prefix: &str) -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(move |path| name(path).starts_with(prefix))
}

/// Runs `work` while a file has another value.
fn with_setting(path: &Path, value: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let before = get(path)?;
    set(path, value)?;
    work()?;
    set(path, before.trim_start_matches("(null)"))
}

pub fn bring_up(pool: &Pool) -> Result<()> {
    // The pool works without this, and the host checks the masks before it raises an error.
    aer::unmask_the_pools_errors().ok();
    load_drivers()?;
    // Left alone, the kernel would hand the memory to kmem at once, and online it as it likes.
    let autoprobe = Path::new("/sys/bus/dax/drivers_autoprobe");
    with_setting(autoprobe, "0", || {
        let region = create_region(pool)?;
        let dax = wait_for("cxl", "its DAX device", || {
            entries(entries(&region, "dax_region").next()?, "dax")
                .find(|it| it.join("target_node").exists())
        })?;
        // Its files appear before a driver can find it. This read waits for the rest.
        get(dax.join("../dax_region/available_size"))?;
        match (pool.is_shared, pool.as_ram) {
            (true, _) => with_setting(Path::new(AUTO_ONLINE), "offline", || bind("kmem", &dax)),
            (false, true) => online(pool, &dax),
            (false, false) => bind("device_dax", &dax),
        }
    })?;
    if pool.is_balanced { start_balancing() } else { Ok(()) }
}

/// Returns when the program has had its first look. It tells of any later failure in the kernel's log.
fn start_balancing() -> Result<()> {
    let mut command = Command::new(format!("{TOOLS}/bin/toleoctl"));
    command.args(["pool", "balance"]).stdin(Stdio::null()).stdout(Stdio::piped());
    let mut child = command.stderr(File::options().write(true).open("/dev/kmsg")?).spawn()?;
    let said = child.stdout.take().context("no pipe")?.read(&mut [0])?;
    ensure!(said > 0, "--balance did not start{}", driver::kernel_messages("toleoctl"));
    Ok(())
}

/// `cxl_pci` takes any CXL memory that has no driver, so the Toleo is kept from it meanwhile.
fn load_drivers() -> Result<()> {
    let load = || driver::load(CXL_PCI);
    driver::load_all(&format!("{TOOLS}/pool-modules"))?;
    match driver::find_toleo() {
        Some(toleo) => with_setting(&toleo.join("driver_override"), "toleo", load),
        None => load(),
    }
}

/// Returns the region's directory.
fn create_region(pool: &Pool) -> Result<PathBuf> {
    let decoder = wait_for("cxl", "its decoder", || {
        let endpoint =
            entries(CXL, "endpoint").find(|it| holds(it.join("uport/serial"), POOL_SERIAL))?;
        let memory = endpoint.join("uport").canonicalize().ok()?;
        let first = entries(&endpoint, "decoder").find(|it| name(it).ends_with(".0"))?;
        (memory.join("driver").exists() && first.join("dpa_size").exists()).then_some(first)
    })?;
    // cxl_mem may still be adding that decoder. Binding it again waits for it, and is then refused.
    let memory = decoder.join("../uport").canonicalize()?;
    set("/sys/bus/cxl/drivers/cxl_mem/bind", name(&memory)).ok();
    let (window, size) =
        (Path::new(CXL).join("decoder0.0"), pool.addresses.end - pool.addresses.start);
    ensure!(
        holds(window.join("start"), pool.addresses.start),
        "its window is at {}, and the engine expects {:#x}: leave what moves it, such as maxmem, out of --qemu-arg",
        get(window.join("start"))?,
        pool.addresses.start
    );
    let region = Path::new(CXL).join(get(window.join("create_ram_region"))?);
    set(window.join("create_ram_region"), name(&region))?;
    set(region.join("interleave_granularity"), "256")?;
    set(region.join("interleave_ways"), "1")?;
    set(region.join("size"), &size.to_string())?;
    set(decoder.join("mode"), "ram")?;
    set(decoder.join("dpa_size"), &size.to_string())?;
    set(region.join("target0"), name(&decoder))?;
    set(region.join("commit"), "1")?;
    set("/sys/bus/cxl/drivers/cxl_region/bind", name(&region))?;
    Ok(region)
}

fn bind(driver: &str, dax: &Path) -> Result<()> {
    set(format!("/sys/bus/dax/drivers/{driver}/new_id"), name(dax))?;
    let bound = dax.join("driver").canonicalize().unwrap_or_default();
    ensure!(name(&bound) == driver, "{driver} did not bind{}", driver::kernel_messages(driver));
    // Or the driver would keep its claim when the user gives the device to the other.
    set(format!("/sys/bus/dax/drivers/{driver}/remove_id"), name(dax))
}

/// As movable memory, so that it can be taken offline again.
fn online(pool: &Pool, dax: &Path) -> Result<()> {
    with_setting(Path::new(AUTO_ONLINE), "online_movable", || bind("kmem", dax))?;
    let memory = get("/sys/devices/system/node/node1/meminfo")?;
    let kib = memory.split_whitespace().nth(3).and_then(|it| it.parse::<u64>().ok()).unwrap_or(0);
    // With memmap_on_memory, the kernel keeps its records there.
    let size = pool.addresses.end - pool.addresses.start;
    ensure!(
        kib << 10 >= size - size / 64,
        "only {} MiB of it came online: give a larger --memory{}",
        kib >> 10,
        driver::kernel_messages("kmem")
    );
    Ok(())
}
