//! Reads a qcow2 header, as QEMU's `docs/interop/qcow2.rst` describes it, for the other files that
//! it names. QEMU gets only descriptors, and so cannot find those itself.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};

use super::format::DiskFormat;

// The offsets of the header's fields.
const VERSION: u64 = 4;
const BACKING_NAME: u64 = 8;
const BACKING_NAME_LENGTH: u64 = 16;
const ENCRYPTION: u64 = 32;
const INCOMPATIBLE_FEATURES: u64 = 72;
const HEADER_LENGTH: u64 = 100;

const VERSION_2_LENGTH: u32 = 72;
const EXTERNAL_DATA_FILE: u64 = 1 << 2;
/// The type of the header's extension that has the backing file's format.
const BACKING_FORMAT: u32 = 0xe279_2aca;
const LONGEST_NAME: u32 = 1023;
/// The extensions lie in the first cluster.
const LARGEST_CLUSTER: u64 = 2 << 20;

const DAMAGED: &str = "has a damaged qcow2 header: try 'qemu-img check'";

struct Header<'a>(&'a File);

impl Header<'_> {
    fn text(&self, offset: u64, length: u32) -> Result<Vec<u8>> {
        ensure!(length <= LONGEST_NAME, DAMAGED);
        let mut bytes = vec![0; length as usize];
        self.0.read_exact_at(&mut bytes, offset).map_err(|_| anyhow!(DAMAGED))?;
        Ok(bytes)
    }

    fn u32(&self, offset: u64) -> Result<u32> {
        Ok(u32::from_be_bytes(self.text(offset, 4)?[..].try_into()?))
    }

    fn u64(&self, offset: u64) -> Result<u64> {
        Ok(u64::from_be_bytes(self.text(offset, 8)?[..].try_into()?))
    }

    /// Each extension has a type, a length, and that many bytes, padded to a multiple of 8.
    fn backing_format(&self, mut offset: u64, end: u64) -> Result<Option<Vec<u8>>> {
        while offset < end.min(LARGEST_CLUSTER) {
            match (self.u32(offset)?, self.u32(offset + 4)?) {
                (0, _) => break,
                (BACKING_FORMAT, length) => return self.text(offset + 8, length).map(Some),
                (_, length) => offset += 8 + u64::from(length).next_multiple_of(8),
            }
        }
        Ok(None)
    }
}

/// The backing file of the image at `path`, if it has one. An error continues a sentence that
/// starts with that path.
pub fn backing(file: &File, path: &Path) -> Result<Option<(PathBuf, DiskFormat)>> {
    const CONVERT: &str = "make a plain image of it with 'qemu-img convert'";
    let header = Header(file);
    ensure!(
        header.text(0, 4).is_ok_and(|magic| magic == b"QFI\xfb"),
        "is no qcow2 image: leave out ,qcow2"
    );
    let (length, features) = match header.u32(VERSION)? {
        2 => (VERSION_2_LENGTH, 0),
        3 => (header.u32(HEADER_LENGTH)?, header.u64(INCOMPATIBLE_FEATURES)?),
        version => bail!("has version {version} of the qcow format, and not 2 or 3: {CONVERT}"),
    };
    ensure!(header.u32(ENCRYPTION)? == 0, "is encrypted: {CONVERT}");
    ensure!(features & EXTERNAL_DATA_FILE == 0, "keeps its data in another file: {CONVERT}");
    let (name_at, name_length) = (header.u64(BACKING_NAME)?, header.u32(BACKING_NAME_LENGTH)?);
    if name_at == 0 || name_length == 0 {
        return Ok(None);
    }
    let name = header.text(name_at, name_length)?;
    let format = match header.backing_format(length.into(), name_at)?.as_deref() {
        Some(b"raw") => DiskFormat::Raw,
        Some(b"qcow2") => DiskFormat::Qcow2,
        Some(_) => bail!("has a backing file that is neither raw nor qcow2: {CONVERT}"),
        None => bail!(
            "does not say what format its backing file has: record that with 'qemu-img rebase -u -b FILE -F FORMAT'"
        ),
    };
    Ok(Some((path.with_file_name("").join(OsStr::from_bytes(&name)), format)))
}
