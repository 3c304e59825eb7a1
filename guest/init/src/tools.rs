//! What the guest's root may lack: the toolbox's programs, the kernel's modules, and whom to trust.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use toleo_wire::Machine;

use crate::directories;
use crate::mounts::{HOST, INIT, TOOLS};

/// It comes last on the command's PATH.
pub const DIRECTORY: &str = "/run/toleo/tools";
/// For a root that has none.
pub const SHELL: &str = "/run/toleo/tools/dash";
const PROGRAMS: [&str; 6] = ["cxl", "daxctl", "numactl", "numastat", "migratepages", "dash"];
/// The names that `kmod` goes by.
const KMOD: [&str; 5] = ["modprobe", "insmod", "rmmod", "lsmod", "modinfo"];

fn from_host(machine: &Machine, path: &[u8]) -> PathBuf {
    let prefix = if machine.has_other_root { HOST } else { "" };
    OsStr::from_bytes(&[prefix.as_bytes(), path].concat()).into()
}

/// The words that start a program of the toolbox on its own libraries.
fn words(name: &str) -> [String; 6] {
    let program = if KMOD.contains(&name) { "kmod" } else { name };
    let libraries = format!("{TOOLS}/toolbox/usr/lib/x86_64-linux-gnu");
    [
        format!("{libraries}/ld-linux-x86-64.so.2"),
        "--library-path".into(),
        libraries,
        "--argv0".into(),
        name.into(),
        format!("{TOOLS}/toolbox/usr/bin/{program}"),
    ]
}

/// Each tool is a link to this program, because a script would need the root to have a shell.
pub fn run_if_called_as_one() -> Result<()> {
    let mut given = env::args_os();
    let called = PathBuf::from(given.next().unwrap_or_default());
    let Some(name) = PROGRAMS.iter().chain(&KMOD).find(|name| called.ends_with(name)) else {
        ensure!(called == Path::new("/init"), "this is the guest's init: call a tool by its name");
        return Ok(());
    };
    let [loader, arguments @ ..] = words(name);
    let error = Command::new(loader).args(arguments).args(given).exec();
    Err(error).with_context(|| format!("cannot start {name} from the toolbox"))
}

/// Call it before a share is mounted, or it could write to the host.
pub fn offer(machine: &Machine, release: &str) -> Result<()> {
    symlink(from_host(machine, &machine.toolbox), format!("{TOOLS}/toolbox"))?;
    if !machine.trust.is_empty() {
        fs::write(format!("{TOOLS}/trust"), &machine.trust)?;
    }
    fs::create_dir(DIRECTORY)?;
    for name in PROGRAMS.iter().chain(&KMOD) {
        symlink(INIT, Path::new(DIRECTORY).join(name))?;
    }
    // A link costs the boot no look at the host's files. The host may have this very release.
    let (modules, place) = (from_host(machine, &machine.modules), Path::new("/lib/modules"));
    let ours = place.join(release);
    let cover = |_| {
        fs::rename(&ours, place.join(format!("{release}.host")))
            .and_then(|()| symlink(&modules, &ours))
    };
    directories::ensure(place)
        .and_then(|()| symlink(&modules, &ours).or_else(cover))
        .context("cannot put the kernel's modules in /lib/modules")
}

/// From now on the kernel loads the modules that it misses.
pub fn load_on_demand() {
    fs::write("/proc/sys/kernel/modprobe", format!("{DIRECTORY}/modprobe\n")).ok();
}

/// The command that loads a module. It is silent, so the caller must look whether it has helped.
pub fn modprobe(name: &str) -> Command {
    let [loader, arguments @ ..] = words("modprobe");
    let mut modprobe = Command::new(loader);
    modprobe.args(arguments).arg(name).stderr(Stdio::null());
    modprobe
}

/// Loads a virtio driver, unless the kernel has it already.
pub fn need_virtio(driver: &str) -> Result<()> {
    let is_there = || Path::new("/sys/bus/virtio/drivers").join(driver).exists();
    if !is_there() {
        modprobe(driver).status()?;
    }
    let option = driver.to_uppercase();
    is_there().then_some(()).context(format!("this kernel lacks CONFIG_{option}: turn it on"))
}
