//! The guest's file tree: the host's, under an overlay that is thrown away.

use std::ffi::{CStr, CString, OsStr};
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, chown, chroot, symlink};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use rustix::mount::{self, MountFlags};
use toleo_wire::{HOST_TAG, Machine, ROOT_TAG, share_tag};

use crate::changes::Layers;
use crate::directories;

/// Where the initramfs's programs and modules appear.
pub const TOOLS: &str = "/run/toleo";
/// Init's own program among them.
pub const INIT: &str = "/run/toleo/init";
/// Where a guest with another root has the host's.
pub const HOST: &str = "/run/toleo/host";

fn mount(
    source: &str,
    target: impl AsRef<Path>,
    kind: &str,
    flags: MountFlags,
    options: &CStr,
) -> Result<()> {
    let target = target.as_ref();
    directories::ensure(target)
        .and_then(|()| Ok(mount::mount(source, target, kind, flags, options)?))
        .with_context(|| format!("cannot mount {kind} on {}", target.display()))
}

fn mount_kernel(kind: &str, target: &str) -> Result<()> {
    mount(kind, target, kind, MountFlags::empty(), c"")
}

/// What init needs to find its port.
pub fn early() -> Result<()> {
    mount_kernel("devtmpfs", "/dev")?;
    mount_kernel("sysfs", "/sys")
}

/// Mounts one of the host's directories. Only a share can be written to, and it is not cached.
fn mount_export(machine: &Machine, tag: &str, target: &Path, is_share: bool) -> Result<()> {
    let flags = if is_share { MountFlags::empty() } else { MountFlags::RDONLY };
    let (kind, options) = match (machine.has_virtiofs, is_share) {
        (true, _) => ("virtiofs", c""),
        (false, true) => ("9p", c"trans=virtio,version=9p2000.L,msize=512000,cache=mmap"),
        (false, false) => ("9p", c"trans=virtio,version=9p2000.L,msize=512000,cache=loose"),
    };
    mount(tag, target, kind, flags, options)
}

pub fn add_host(machine: &Machine) -> Result<()> {
    mount_export(machine, HOST_TAG, HOST.as_ref(), false)
}

/// Lays an overlay over the host's files at `place`, which is relative to their root.
fn add_overlay(place: &Path, number: usize) -> Result<Layers> {
    // The options could not hold every path.
    std::env::set_current_dir(Path::new("/host").join(place))?;
    let [upper, work] = ["upper", "work"].map(|name| format!("/changes/{name}{number}"));
    fs::create_dir(&upper)?;
    fs::create_dir(&work)?;
    let layers =
        Layers { place: place.to_owned(), host: File::open(".")?, upper: File::open(&upper)? };
    let top = layers.host.metadata()?;
    chown(&upper, Some(top.uid()), Some(top.gid()))?;
    layers.upper.set_permissions(top.permissions())?;
    // `redirect_dir` lets the host's directories be renamed, `metacopy` keeps a file's content out
    // of RAM until it is written, and `xino` gives all files one device and lasting inode numbers.
    let options =
        format!("lowerdir=.,upperdir={upper},workdir={work},redirect_dir=on,metacopy=on,xino=on");
    let target = Path::new("/new").join(place);
    mount("overlay", target, "overlay", MountFlags::empty(), &CString::new(options)?)?;
    Ok(layers)
}

/// Makes the overlay the root of this and every later process.
pub fn enter_host_root(machine: &Machine) -> Result<Vec<Layers>> {
    mount_export(machine, ROOT_TAG, "/host".as_ref(), false)?;
    mount_kernel("tmpfs", "/changes")?;
    // Otherwise a directory with a path of over 256 bytes cannot move.
    fs::write("/sys/module/overlay/parameters/redirect_max", libc::PATH_MAX.to_string()).ok();
    let mut layers = vec![add_overlay(Path::new(""), 0)?];
    // virtiofs passes on inode numbers as they are, so each file system needs a device of its own.
    // A mount may also be a single file, or one that the user cannot enter.
    for (number, place) in (1..).zip(&machine.mounts) {
        layers.extend(add_overlay(OsStr::from_bytes(place).as_ref(), number));
    }
    fs::hard_link("/init", "/toleo/init")?;
    let tools = File::open("/toleo")?;

    // A mere chroot would rule out user namespaces.
    std::env::set_current_dir("/new")?;
    mount::mount_move(".", "/")?;
    chroot(".")?;
    std::env::set_current_dir("/")?;

    early()?;
    mount_kernel("proc", "/proc")?;
    mount_kernel("tmpfs", "/dev/shm")?;
    for (link, target) in [("fd", ""), ("stdin", "/0"), ("stdout", "/1"), ("stderr", "/2")] {
        symlink(format!("/proc/self/fd{target}"), format!("/dev/{link}"))?;
    }
    // A user's kernel may lack any of these, and most commands do without them.
    mount("devpts", "/dev/pts", "devpts", MountFlags::empty(), c"gid=5,mode=620,ptmxmode=666").ok();
    for (kind, target) in [
        ("mqueue", "/dev/mqueue"),
        ("hugetlbfs", "/dev/hugepages"),
        ("debugfs", "/sys/kernel/debug"),
        ("tracefs", "/sys/kernel/tracing"),
        ("cgroup2", "/sys/fs/cgroup"),
    ] {
        mount_kernel(kind, target).ok();
    }
    // Only now do the root's links lead where they should, even those into /dev/shm.
    directories::ensure(TOOLS)
        .and_then(|()| {
            Ok(mount::mount_bind(format!("/proc/self/fd/{}", tools.as_raw_fd()), TOOLS)?)
        })
        .with_context(|| format!("cannot put the guest's tools in {TOOLS}"))?;
    Ok(layers)
}

/// One that lies in another needs no mount, and with one no file could be renamed into it.
pub fn add_shares(machine: &Machine, shares: &[Vec<u8>]) -> Result<()> {
    let paths = || shares.iter().map(|share| Path::new(OsStr::from_bytes(share)));
    for (index, share) in paths().enumerate() {
        if paths().any(|other| other != share && share.starts_with(other)) {
            continue;
        }
        mount_export(machine, &share_tag(index), share, true)?;
    }
    Ok(())
}

/// A write through a mapping reaches the host later, when its program can no longer be told that
/// it failed.
pub fn check_shares(shares: &[Vec<u8>]) -> Result<()> {
    for share in shares.iter().map(|share| Path::new(OsStr::from_bytes(share))) {
        let Ok(directory) = File::open(share) else { continue };
        rustix::fs::syncfs(directory).map_err(|errno| {
            anyhow!(
                "--share: cannot write to {} ({errno}), so some of what the guest wrote is lost: make room there",
                share.display()
            )
        })?;
    }
    Ok(())
}
