//! Runs the job's command.

use std::ffi::OsStr;
use std::fs;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command};
use std::sync::Arc;

use anyhow::{Context, Result};
use rustix::io::retry_on_intr;
use rustix::process::{Pid, WaitOptions};
use toleo_wire::{Job, Stream, ToHost};

use crate::mounts::TOOLS;
use crate::port::Port;
use crate::streams::{self, Ends};
use crate::sys;

/// Returns the exit code that a shell would give.
pub fn run(job: &Job, port: &Arc<Port>) -> Result<u8> {
    let directory = OsStr::from_bytes(&job.directory);
    std::env::set_current_dir(directory).with_context(|| {
        format!("the guest cannot enter {directory:?}: it has its own /dev, /proc and /sys, so start elsewhere or use --share")
    })?;
    allow_open_files(job).context("cannot give the command the limit of 'ulimit -H -n'")?;
    let (ends, stdio) = Ends::open(job).context("cannot open the command's streams")?;
    let child = match spawn(job, stdio) {
        Ok(child) => child,
        Err(error) => {
            let message = format!("toleo: {}: {error}\n", String::from_utf8_lossy(&job.command[0]));
            port.send(&ToHost::Output(Stream::Stderr, message.into()))?;
            return Ok(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 });
        }
    };

    let pid = Pid::from_child(&child);
    streams::carry(ends, port, || reap_until(pid))
}

/// Even root cannot set a limit above the kernel's, which many hosts have raised.
fn allow_open_files(job: &Job) -> io::Result<()> {
    const KERNELS_LIMIT: u64 = 1 << 20;
    match job.inheritance.limits.get(libc::RLIMIT_NOFILE as usize) {
        Some(&(_, hard)) if hard > KERNELS_LIMIT => {
            fs::write("/proc/sys/fs/nr_open", hard.to_string())
        }
        _ => Ok(()),
    }
}

fn spawn(job: &Job, [stdin, stdout, stderr]: [OwnedFd; 3]) -> io::Result<Child> {
    let mut arguments = job.command.iter().map(|argument| OsStr::from_bytes(argument));
    let mut command = Command::new(arguments.next().unwrap_or_default());
    command.args(arguments).env_clear();
    command.envs(
        job.environment
            .iter()
            .map(|(name, value)| (OsStr::from_bytes(name), OsStr::from_bytes(value))),
    );
    let host_path = job.environment.iter().find(|(name, _)| name == b"PATH");
    let host_path = host_path.map_or(&b"/usr/bin:/bin"[..], |(_, path)| path);
    let last = if job.pool.is_some() { format!(":{TOOLS}/pool-tools") } else { String::new() };
    let last = last.as_bytes();
    command.env(
        "PATH",
        OsStr::from_bytes(
            &[TOOLS.as_bytes(), b"/bin:", host_path, b":/usr/sbin:/sbin", last].concat(),
        ),
    );

    command.stdin(stdin).stdout(stdout).stderr(stderr);
    sys::in_new_session(&mut command, job.terminal.is_some());
    sys::bequeath(&mut command, job.inheritance.clone());
    command.spawn()
}

/// Init inherits every orphan, so it waits for any child until the command's turn comes.
fn reap_until(command: Pid) -> Result<u8> {
    loop {
        match retry_on_intr(|| rustix::process::wait(WaitOptions::empty()))? {
            Some((pid, status)) if pid == command => {
                let killed = status.terminating_signal().map(|signal| 128 + signal);
                return Ok(u8::try_from(status.exit_status().or(killed).unwrap_or(0))?);
            }
            _ => {}
        }
    }
}
