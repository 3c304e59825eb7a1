//! The formats that a disk's file can have.

/// How a disk's content lies in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiskFormat {
    /// Byte for byte.
    Raw,
    /// In QEMU's qcow2 format.
    Qcow2,
}
