//! The kernel's messages.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;

/// Yields the text of each message that the kernel still has.
pub struct KernelLog(Option<File>);

impl KernelLog {
    /// A kernel without a log has no messages.
    pub fn from_boot() -> Self {
        Self(File::options().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/kmsg").ok())
    }

    pub fn from_now() -> Self {
        Self(Self::from_boot().0.filter(|mut file| file.seek(SeekFrom::End(0)).is_ok()))
    }
}

impl Iterator for KernelLog {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        let mut record = [0; 8192];
        let length = loop {
            match self.0.as_ref()?.read(&mut record) {
                // Some were overwritten, and the next read gives the oldest that is left.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
                result => break result.ok()?,
            }
        };
        let record = String::from_utf8_lossy(&record[..length]);
        Some(record.lines().next()?.split_once(';')?.1.to_owned())
    }
}
