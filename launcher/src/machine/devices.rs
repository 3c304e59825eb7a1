//! The host's side of a guest's disks and network.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use toleo_abi::PAGE_SIZE;
use toleo_wire::SWAP_SERIAL;

use super::qemu::Qemu;
use crate::guest::{Disk, Forward, Guest};
use crate::host::{Inherited, Usage};

pub fn add(guest: &Guest, qemu: &mut Qemu, fds: &mut Inherited) -> Result<()> {
    for (index, disk) in guest.disk.iter().enumerate() {
        let file = open(disk)?;
        let is_device = file.metadata()?.file_type().is_block_device();
        qemu.disk(&format!("disk{index}"), &fds.path(file), is_device, disk.read_only);
    }
    if guest.swap > 0 {
        qemu.disk(SWAP_SERIAL, &fds.path(swap_file(guest.swap)?), false, false);
    }
    if guest.has_network() {
        // All are held at once, so that a port that is given twice is refused too.
        guest.forward.iter().map(try_port).collect::<Result<Vec<_>, _>>()?;
        qemu.network(&guest.forward);
    }
    Ok(())
}

fn open(Disk { path, read_only }: &Disk) -> Result<File> {
    let refuse = |why: &str| Usage(format!("--disk: {} {why}", path.display()));
    // Opening a pipe would wait.
    let file =
        File::options().read(true).write(!read_only).custom_flags(libc::O_NONBLOCK).open(path);
    let mut file = file.map_err(|error| {
        refuse(&format!("cannot be opened ({error}): name another, or add ,ro to only read it"))
    })?;
    let kind = file.metadata()?.file_type();
    ensure!(
        kind.is_file() || kind.is_block_device(),
        refuse("is no file or block device: name one")
    );
    ensure!(file.seek(SeekFrom::End(0))? > 0, refuse("is empty: give it a size with truncate"));
    Ok(file)
}

/// A sparse file with no name, and the header that `mkswap` would write. `/tmp` is often RAM.
fn swap_file(size: u64) -> Result<File> {
    const MAGIC: &[u8] = b"SWAPSPACE2";
    let directory = std::env::var_os("TMPDIR").filter(|it| !it.is_empty());
    let directory =
        directory.map(PathBuf::from).or(Some("/var/tmp".into())).filter(|it| it.is_dir());
    let directory = directory.unwrap_or_else(std::env::temp_dir);
    let last_page = u32::try_from(size / PAGE_SIZE as u64 - 1)?;
    let make = || -> std::io::Result<File> {
        let file = tempfile::tempfile_in(&directory).or_else(|_| tempfile::tempfile())?;
        file.set_len(size)?;
        file.write_all_at([1, last_page].map(u32::to_le_bytes).as_flattened(), 1024)?;
        file.write_all_at(MAGIC, (PAGE_SIZE - MAGIC.len()) as u64)?;
        Ok(file)
    };
    make().with_context(|| {
        format!("--swap: cannot make a file in {}: set TMPDIR", directory.display())
    })
}

fn try_port(&Forward { host, guest }: &Forward) -> Result<TcpListener, Usage> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, host)).map_err(|error| {
        Usage(format!(
            "--forward: cannot listen on port {host} ({error}): choose another, as in PORT:{guest}"
        ))
    })
}
