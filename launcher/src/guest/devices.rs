//! A guest's disks, and the ports that lead into it.

use std::path::PathBuf;
use std::str::FromStr;

/// A file or a block device of the host's, as a disk. It is raw, unless
/// [`Guest::disk_format`](crate::Guest::disk_format) says otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disk {
    /// Where it is.
    pub path: PathBuf,
    /// Whether the guest may only read it.
    pub read_only: bool,
}

/// A TCP port of the guest's, on the host's loopback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forward {
    /// Its number on the host.
    pub host: u16,
    /// Its number in the guest.
    pub guest: u16,
}

impl FromStr for Forward {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (host, guest) = text.split_once(':').unwrap_or((text, text));
        match (host.parse(), guest.parse()) {
            (Ok(host @ 1..), Ok(guest @ 1..)) => Ok(Self { host, guest }),
            _ => Err("give a port from 1 to 65535, or the host's and the guest's, as in 8080:80"),
        }
    }
}
