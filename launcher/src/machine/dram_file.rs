//! The file behind `--dram`.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result, bail};
use rustix::fs::{FallocateFlags, FlockOperation, fallocate, flock};
use rustix::io::Errno;
use toleo_engine::DramLayout;

use crate::host::{Size, Usage};

/// An empty DRAM, in a file that is new, empty or an earlier run's.
pub fn create(path: &Path, layout: DramLayout) -> Result<File> {
    let refuse = |why: &str| Usage(format!("--dram: {} {why}: name another file", path.display()));
    let file =
        File::options().read(true).write(true).create(true).truncate(false).mode(0o600).open(path);
    let file = file.map_err(|error| refuse(&format!("cannot be opened ({error})")))?;
    if flock(&file, FlockOperation::NonBlockingLockExclusive) == Err(Errno::WOULDBLOCK) {
        bail!(refuse("is in use by another run"));
    }
    let found = file.metadata()?;
    let mut magic = DramLayout::MAGIC.map(|_| 0);
    let is_ours = found.is_file()
        && (found.len() == 0
            || file.read_exact_at(&mut magic, 0).is_ok() && magic == DramLayout::MAGIC);
    if !is_ours {
        bail!(refuse("is not a Toleo DRAM file, and is left as it is"));
    }
    format(&file, layout).inspect_err(|_| drop(file.set_len(0))).with_context(|| {
        format!("cannot make {} hold {}", path.display(), Size(layout.file_size()))
    })?;
    Ok(file)
}

/// Takes the space now, because a full disk would later end QEMU with SIGBUS.
fn format(file: &File, layout: DramLayout) -> io::Result<()> {
    file.set_len(0)?;
    file.write_all_at(&layout.header(), 0)?;
    match fallocate(file, FallocateFlags::empty(), 0, layout.file_size()) {
        Err(Errno::OPNOTSUPP) => file.set_len(layout.file_size()),
        result => Ok(result?),
    }
}
