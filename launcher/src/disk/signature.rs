//! Recognises files that a guest would destroy, or misread, as raw disks.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Result, bail};

/// A format, the bytes that mark it, and their offset. A negative one counts from the file's end.
type Signature = (&'static str, &'static [u8], i64);

const IMAGES: [Signature; 16] = [
    ("qcow", b"QFI\xfb\0\0\0\x01", 0),
    ("qcow2", b"QFI\xfb", 0),
    ("QED", b"QED\0", 0),
    ("VMDK", b"KDMV", 0),
    ("VMDK", b"COWD", 0),
    ("VMDK", b"# Disk DescriptorFile", 0),
    ("VDI", b"\x7f\x10\xda\xbe", 64),
    ("VHDX", b"vhdxfile", 0),
    ("VHD", b"conectix", 0),
    ("VHD", b"conectix", -512),
    ("Parallels", b"WithoutFreeSpace", 0),
    ("Parallels", b"WithouFreSpacExt", 0),
    ("Bochs", b"Bochs Virtual HD Image", 0),
    ("cloop", b"#!/bin/sh\n#V2.0 Format", 0),
    ("DMG", b"koly\0\0\0\x04", -512),
    ("Android sparse", b"\x3a\xff\x26\xed", 0),
];

/// A guest may well be meant to read one of these as it is.
const COMPRESSED: [Signature; 5] = [
    ("gzip", b"\x1f\x8b\x08", 0),
    ("xz", b"\xfd7zXZ\0", 0),
    ("zstd", b"\x28\xb5\x2f\xfd", 0),
    ("bzip2", b"1AY&SY", 4),
    ("zip", b"PK\x03\x04", 0),
];

fn find(signatures: &[Signature], file: &File, size: u64) -> Option<&'static str> {
    let is_there = |&&(_, mark, offset): &&Signature| {
        let mut found = vec![0; mark.len()];
        let offset = u64::try_from(offset).ok().or(size.checked_add_signed(offset));
        offset.is_some_and(|at| file.read_exact_at(&mut found, at).is_ok()) && found == mark
    };
    signatures.iter().find(is_there).map(|signature| signature.0)
}

/// An error continues a sentence that starts with the file's path.
pub fn check(file: &File, size: u64, read_only: bool) -> Result<()> {
    const INSIST: &str = "add ,raw to give the guest its bytes as they are";
    match (find(&IMAGES, file, size), find(&COMPRESSED, file, size)) {
        (Some("qcow2"), _) => {
            bail!("looks like a qcow2 image: add ,qcow2 to open it as one, or {INSIST}")
        }
        (Some(format), _) => bail!(
            "looks like an image in the {format} format: make it raw with 'qemu-img convert', or {INSIST}"
        ),
        (None, Some(format)) if !read_only => {
            bail!("looks compressed with {format}: unpack it, or {INSIST}")
        }
        _ => Ok(()),
    }
}
