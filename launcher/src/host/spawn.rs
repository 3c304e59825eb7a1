//! Child processes that cannot outlive their parent, however it ends.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{Signal, getpid, getppid, set_parent_process_death_signal};

/// Descriptors that a child gets under their own numbers.
#[derive(Default)]
pub struct Inherited(Vec<OwnedFd>);

impl Inherited {
    /// Returns the descriptor's number.
    pub fn pass(&mut self, fd: impl Into<OwnedFd>) -> i32 {
        let fd = fd.into();
        let number = fd.as_raw_fd();
        self.0.push(fd);
        number
    }

    /// Returns a path that the child can open. It has nothing that an option could misread.
    pub fn path(&mut self, fd: impl Into<OwnedFd>) -> String {
        format!("/proc/self/fd/{}", self.pass(fd))
    }
}

/// A child that is killed and reaped when this is dropped.
pub struct Owned(pub Child);

impl Drop for Owned {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

/// Starts a child outside the terminal's process group, so Ctrl-C reaches only the parent.
///
/// The kernel kills the child when the calling thread ends.
pub fn spawn(mut command: Command, inherited: Inherited) -> io::Result<Owned> {
    tie(&mut command, inherited);
    command.spawn().map(Owned)
}

/// Prepares a command as [`spawn`] does, for a caller that starts and reaps it.
pub fn tie(command: &mut Command, inherited: Inherited) {
    let parent = getpid();
    let prepare = move || {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        if getppid() != Some(parent) {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        Ok(inherited.0.iter().try_for_each(|fd| fcntl_setfd(fd, FdFlags::empty()))?)
    };
    // SAFETY: The closure only makes system calls, and neither allocates nor locks.
    unsafe { command.process_group(0).pre_exec(prepare) };
}
