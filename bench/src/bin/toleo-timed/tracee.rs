//! A child that stops at each breakpoint, by `ptrace`.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::ptr::null_mut;

use libc::c_void;
use rustix::process::{Pid, WaitOptions, waitpid};

pub struct Tracee(pub Child);

fn checked(result: impl Into<i64>) -> io::Result<()> {
    if result.into() == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

impl Tracee {
    /// Returns when the child has stopped before its first instruction.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let none = null_mut::<c_void>;
        // SAFETY: The request takes no pointer.
        let trace_me =
            move || checked(unsafe { libc::ptrace(libc::PTRACE_TRACEME, 0, none(), none()) });
        // SAFETY: Between the fork and the exec it only makes one system call.
        let this = Self(unsafe { command.pre_exec(trace_me) }.spawn()?);
        this.wait_for_trap()?;
        Ok(this)
    }

    fn pid(&self) -> Pid {
        Pid::from_child(&self.0)
    }

    fn wait_for_trap(&self) -> io::Result<()> {
        let status = waitpid(Some(self.pid()), WaitOptions::empty())?;
        match status.and_then(|it| it.1.stopping_signal()) {
            Some(libc::SIGTRAP) => Ok(()),
            _ => Err(io::Error::other("it ended, or got a signal, before its next mark")),
        }
    }

    fn request(&self, request: libc::c_uint) -> io::Result<()> {
        let (pid, none) = (self.pid().as_raw_nonzero().get(), null_mut::<c_void>());
        // SAFETY: The two requests that come here take no pointer.
        checked(unsafe { libc::ptrace(request, pid, none, none) })
    }

    pub fn run_to_breakpoint(&self) -> io::Result<()> {
        self.request(libc::PTRACE_CONT)?;
        self.wait_for_trap()
    }

    pub fn release(self) -> io::Result<Child> {
        self.request(libc::PTRACE_DETACH).map(|()| self.0)
    }

    /// The time for which it has had a CPU.
    pub fn cpu_seconds(&self) -> io::Result<f64> {
        let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
        // SAFETY: Each call writes only to the variable that it is given.
        unsafe {
            checked(libc::clock_getcpuclockid(self.pid().as_raw_nonzero().get(), &raw mut clock))?;
            checked(libc::clock_gettime(clock, &raw mut time))?;
        }
        Ok(time.tv_sec as f64 + time.tv_nsec as f64 / 1e9)
    }
}
