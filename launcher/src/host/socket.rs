//! Unix sockets at paths of any length. An address holds only 107 bytes, so each goes through
//! `/proc/self/fd`.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::fs::{Mode, OFlags};

/// A handle that names a file even after it is unlinked.
pub fn locate(path: &Path) -> io::Result<OwnedFd> {
    Ok(rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?)
}

fn short_path(fd: &OwnedFd) -> PathBuf {
    format!("/proc/self/fd/{}", fd.as_raw_fd()).into()
}

/// Connects to a socket by its handle.
pub fn connect(located: &OwnedFd) -> io::Result<UnixStream> {
    UnixStream::connect(short_path(located))
}

/// Connects to a running device, and also returns the handle to connect by again.
pub fn reach_device(path: &Path) -> anyhow::Result<(OwnedFd, UnixStream)> {
    let reached =
        locate(path).and_then(|located| connect(&located).map(|stream| (located, stream)));
    reached.with_context(|| {
        format!(
            "no device answers at {0} (start one with 'toleo device --socket {0}')",
            path.display()
        )
    })
}

/// Makes a socket.
pub fn bind(path: &Path) -> io::Result<UnixListener> {
    let path = std::path::absolute(path)?;
    let (directory, name) =
        path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidInput)?;
    UnixListener::bind(short_path(&locate(directory)?).join(name))
}

/// A listener that is in no directory, so nothing is left behind, and the handle to connect by.
pub fn bind_unlinked() -> anyhow::Result<(UnixListener, OwnedFd)> {
    let attempt = || -> io::Result<_> {
        let directory = tempfile::tempdir()?;
        let path = directory.path().join("device");
        Ok((bind(&path)?, locate(&path)?))
    };
    attempt().with_context(|| {
        let directory = std::env::temp_dir();
        format!(
            "cannot make a socket in {} (set TMPDIR to a directory of yours)",
            directory.display()
        )
    })
}
