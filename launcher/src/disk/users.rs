//! Finds out whether something else on the host uses a disk's file.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

use anyhow::{Result, bail, ensure};
use rustix::process::{Flock, FlockType, fcntl_getlk};

/// QEMU locks the first of these bytes while it may write to an image, and the second while it
/// lets nobody else write to it.
const WRITES: u64 = 101;
const FORBIDS_WRITES: u64 = 201;

/// An error continues a sentence that starts with the file's path.
pub fn check(file: &File, read_only: bool) -> Result<()> {
    let is_locked = |start| {
        let byte = Flock { start, length: 1, ..FlockType::WriteLock.into() };
        matches!(fcntl_getlk(file, &byte), Ok(Some(_)))
    };
    ensure!(!is_locked(WRITES), "is in use by another guest or program: end that, or take a copy");
    if read_only {
        return Ok(());
    }
    ensure!(
        !is_locked(FORBIDS_WRITES),
        "is in use by another guest or program that reads it: end that, or add ,ro"
    );
    match loop_device(file) {
        Some(name) => bail!("is in use as /dev/{name}: unmount that, and detach it with losetup"),
        None => Ok(()),
    }
}

fn loop_device(file: &File) -> Option<String> {
    let ours = file.metadata().ok()?;
    let is_on_ours = |device: &fs::DirEntry| {
        let path = fs::read(device.path().join("loop/backing_file")).unwrap_or_default();
        let found = fs::metadata(OsStr::from_bytes(path.strip_suffix(b"\n").unwrap_or(&path)));
        found.is_ok_and(|found| (found.dev(), found.ino()) == (ours.dev(), ours.ino()))
    };
    fs::read_dir("/sys/block").ok()?.flatten().find(is_on_ours)?.file_name().into_string().ok()
}
