//! The host's files behind a guest's disks and its swap.

mod format;
mod qcow2;
mod signature;
mod swap;
mod users;

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

pub use self::format::DiskFormat;
use crate::host::Usage;

const SECTOR_SIZE: u64 = 512;
/// How many files one disk may consist of. It also ends a chain that leads back to itself.
const MAX_LAYERS: usize = 16;

/// One open file of a disk.
pub struct Layer {
    pub path: PathBuf,
    pub file: File,
    pub format: DiskFormat,
    pub is_device: bool,
    pub read_only: bool,
}

/// A disk's own file, and then each file that backs the one before it.
pub struct Image {
    pub layers: Vec<Layer>,
    is_swap: bool,
}

impl Image {
    /// With no `format` it is raw, unless it looks like something else.
    ///
    /// The content never chooses the format, because a guest could write a header that names any
    /// file of the host's as its backing file.
    pub fn open(path: &Path, format: Option<DiskFormat>, read_only: bool) -> Result<Self, Usage> {
        let mut layers = Vec::new();
        Self::open_layers(path, format, read_only, &mut layers)
            .map_err(|why| Usage(format!("--disk: {why:#}")))?;
        Ok(Self { layers, is_swap: false })
    }

    /// A new one for swap. Its path is that of its directory, because it has no name.
    pub fn swap(size: u64) -> Result<Self> {
        let (file, path) = swap::create(size)?;
        let layer =
            Layer { path, file, format: DiskFormat::Raw, is_device: false, read_only: false };
        Ok(Self { layers: vec![layer], is_swap: true })
    }

    fn open_layers(
        path: &Path,
        format: Option<DiskFormat>,
        read_only: bool,
        layers: &mut Vec<Layer>,
    ) -> Result<()> {
        let name = path.display();
        ensure!(
            layers.len() < MAX_LAYERS,
            "{name} makes a chain of more than {MAX_LAYERS} files: join them with 'qemu-img convert'"
        );
        let layer = Layer::open(path, format, read_only).map_err(|why| anyhow!("{name} {why}"))?;
        let backing = layer.backing().map_err(|why| anyhow!("{name} {why}"))?;
        layers.push(layer);
        let Some((path, format)) = backing else { return Ok(()) };
        Self::open_layers(&path, Some(format), true, layers)
            .with_context(|| format!("{name} has a backing file"))
    }

    /// What to tell the user when the host could not `read` or `write` it.
    pub fn failure(&self, operation: &str, reason: &str) -> String {
        let path = self.layers[0].path.display();
        match (self.is_swap, operation) {
            (true, _) => format!(
                "--swap: cannot {operation} its file in {path} ({reason}): make room there, or set TMPDIR"
            ),
            (false, "read") => format!("--disk: cannot read {path} ({reason})"),
            (false, _) => format!(
                "--disk: cannot write {path} ({reason}), so some of what the guest wrote is lost: make room for it, or move it"
            ),
        }
    }

    /// Waits until the host has stored what the guest wrote. NFS, for one, finds only then that it
    /// has no room.
    pub fn settle(&self) -> Result<(), String> {
        let top = &self.layers[0];
        let settled = if top.read_only { Ok(()) } else { top.file.sync_data() };
        settled.map_err(|error| self.failure("write", &error.to_string()))
    }
}

/// The files that back a qcow2 file, as far as they can be found.
pub fn backing_files(path: &Path) -> impl Iterator<Item = PathBuf> {
    let next = |(path, format): &(PathBuf, DiskFormat)| {
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).ok();
        qcow2::backing(&file.filter(|_| *format == DiskFormat::Qcow2)?, path).ok()?
    };
    let chain = std::iter::successors(Some((path.to_owned(), DiskFormat::Qcow2)), next);
    chain.take(MAX_LAYERS).skip(1).map(|(path, _)| path)
}

impl Layer {
    /// An error continues a sentence that starts with the path.
    fn open(path: &Path, format: Option<DiskFormat>, read_only: bool) -> Result<Self> {
        let is_device = path.metadata().is_ok_and(|it| it.file_type().is_block_device());
        // Opening a pipe would wait. A block device that is mounted cannot be had exclusively.
        let flags = libc::O_NONBLOCK | if is_device && !read_only { libc::O_EXCL } else { 0 };
        let file = File::options().read(true).write(!read_only).custom_flags(flags).open(path);
        let mut file = file.map_err(|error| match error.raw_os_error() {
            Some(libc::EBUSY) => anyhow!("is in use, by a mount or another program: end that"),
            _ if read_only => anyhow!("cannot be opened ({error}): name another"),
            _ => anyhow!("cannot be opened ({error}): name another, or add ,ro to only read it"),
        })?;
        ensure!(file.metadata()?.is_file() || is_device, "is no file or block device: name one");
        let size = file.seek(SeekFrom::End(0))?;
        ensure!(size > 0, "is empty: give it a size with truncate");
        users::check(&file, read_only)?;
        if format.is_none() {
            signature::check(&file, size, read_only)?;
        }
        let format = format.unwrap_or(DiskFormat::Raw);
        // QEMU would write the whole of the last sector.
        ensure!(
            size % SECTOR_SIZE == 0 || read_only || format != DiskFormat::Raw,
            "has {size} bytes, and a disk has whole sectors: round it up with 'truncate --size %{SECTOR_SIZE}', or add ,ro to only read it"
        );
        Ok(Self { path: path.to_owned(), file, format, is_device, read_only })
    }

    fn backing(&self) -> Result<Option<(PathBuf, DiskFormat)>> {
        match self.format {
            DiskFormat::Raw => Ok(None),
            DiskFormat::Qcow2 => qcow2::backing(&self.file, &self.path),
        }
    }
}
