//! The guest's file tree: the host's, under an overlay that is thrown away.

use std::ffi::{CStr, OsStr};
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, chown, chroot, symlink};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use rustix::mount::{self, MountFlags};
use toleo_wire::{HOST_TAG, ROOT_TAG, share_tag};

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

fn mount_read_only(tag: &str, target: &str) -> Result<()> {
    let options = c"trans=virtio,version=9p2000.L,msize=512000,cache=loose";
    mount(tag, target, "9p", MountFlags::RDONLY, options)
}

pub fn add_host() -> Result<()> {
    mount_read_only(HOST_TAG, HOST)
}

/// Makes the overlay the root of this and every later process.
pub fn enter_host_root() -> Result<Layers> {
    mount_read_only(ROOT_TAG, "/host")?;
    mount_kernel("tmpfs", "/changes")?;
    fs::create_dir("/changes/upper")?;
    fs::create_dir("/changes/work")?;
    let layers = Layers { host: File::open("/host")?, upper: File::open("/changes/upper")? };
    let root = layers.host.metadata()?;
    chown("/changes/upper", Some(root.uid()), Some(root.gid()))?;
    layers.upper.set_permissions(root.permissions())?;
    // Otherwise a directory with a path of over 256 bytes cannot move.
    fs::write("/sys/module/overlay/parameters/redirect_max", libc::PATH_MAX.to_string()).ok();
    // `redirect_dir` lets the host's directories be renamed, `metacopy` keeps a file's content out
    // of RAM until it is written, and `xino` gives all files one device and lasting inode numbers.
    mount(
        "overlay",
        "/new",
        "overlay",
        MountFlags::empty(),
        c"lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work,redirect_dir=on,metacopy=on,xino=on",
    )?;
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
pub fn add_shares(shares: &[Vec<u8>]) -> Result<()> {
    let paths = || shares.iter().map(|share| Path::new(OsStr::from_bytes(share)));
    for (index, share) in paths().enumerate() {
        if paths().any(|other| other != share && share.starts_with(other)) {
            continue;
        }
        let options = c"trans=virtio,version=9p2000.L,msize=512000,cache=mmap";
        mount(&share_tag(index), share, "9p", MountFlags::empty(), options)?;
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
