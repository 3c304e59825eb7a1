//! The pseudo-terminal of a command that has one.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

use rustix::pty::{self, OpenptFlags};
use rustix::termios::{Winsize, tcsetwinsize};
use toleo_wire::WindowSize;

const FLAGS: OpenptFlags = OpenptFlags::RDWR.union(OpenptFlags::NOCTTY).union(OpenptFlags::CLOEXEC);

/// Returns init's side.
pub fn open(size: WindowSize) -> io::Result<File> {
    let master = File::from(pty::openpt(FLAGS)?);
    pty::unlockpt(&master)?;
    resize(&master, size)?;
    Ok(master)
}

pub fn open_commands_side(master: &File) -> io::Result<OwnedFd> {
    Ok(pty::ioctl_tiocgptpeer(master, FLAGS)?)
}

pub fn resize(master: &File, size: WindowSize) -> io::Result<()> {
    let size = Winsize { ws_row: size.rows, ws_col: size.columns, ws_xpixel: 0, ws_ypixel: 0 };
    Ok(tcsetwinsize(master, size)?)
}
