//! Runs a job's command.

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use rustix::process::Pid;
use toleo_wire::{Job, Stream, ToHost};

use crate::mounts::{HOST, TOOLS};
use crate::port::Port;
use crate::streams::Ends;
use crate::{children, sys, tools};

pub struct Running {
    pub pid: Pid,
    pub code: Receiver<u8>,
    pub ends: Ends,
}

/// If there is no program to start, it says so and returns the exit code that a shell would give.
pub fn start(job: &Job, port: &Arc<Port>) -> Result<Result<Running, u8>> {
    let mut directory = Path::new(OsStr::from_bytes(&job.directory));
    if !directory.is_dir() && Path::new(HOST).exists() {
        directory = Path::new("/");
    }
    ensure!(
        directory.is_dir(),
        "the guest cannot enter {directory:?}: it has its own /dev, /proc and /sys, so start elsewhere or use --share"
    );
    allow_open_files(job).context("cannot give the command the limit of 'ulimit -H -n'")?;
    let (ends, stdio) = Ends::open(job).context("cannot open the command's streams")?;
    let mut command = prepare(job, stdio);
    let program = command.current_dir(directory).get_program().to_string_lossy().into_owned();
    match children::spawn(command) {
        Ok((pid, code)) => Ok(Ok(Running { pid, code, ends })),
        Err(error) => {
            port.send(&ToHost::Output(
                Stream::Stderr,
                format!("toleo: {program}: {error}\n").into(),
            ))?;
            Ok(Err(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 }))
        }
    }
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

fn variable<'a>(job: &'a Job, name: &str) -> Option<&'a [u8]> {
    job.environment.iter().find(|pair| pair.0 == name.as_bytes()).map(|pair| &*pair.1)
}

/// The user's, if the guest's root has it.
fn shell(job: &Job) -> &OsStr {
    let shells = variable(job, "SHELL").into_iter().chain([&b"/bin/bash"[..], b"/bin/sh"]);
    shells
        .map(OsStr::from_bytes)
        .find(|it| Path::new(it).is_file())
        .unwrap_or(tools::SHELL.as_ref())
}

fn prepare(job: &Job, [stdin, stdout, stderr]: [OwnedFd; 3]) -> Command {
    let mut arguments = job.command.iter().map(|argument| OsStr::from_bytes(argument));
    let mut command = Command::new(arguments.next().unwrap_or_else(|| shell(job)));
    command.args(arguments).env_clear();
    command.envs(
        job.environment
            .iter()
            .map(|(name, value)| (OsStr::from_bytes(name), OsStr::from_bytes(value))),
    );
    let (first, last) = (format!("{TOOLS}/bin:"), format!(":/usr/sbin:/sbin:{}", tools::DIRECTORY));
    let callers = variable(job, "PATH").unwrap_or(b"/usr/bin:/bin");
    command.env("PATH", OsStr::from_bytes(&[first.as_bytes(), callers, last.as_bytes()].concat()));

    command.stdin(stdin).stdout(stdout).stderr(stderr);
    sys::in_new_session(&mut command, job.terminal.is_some());
    sys::bequeath(&mut command, job.inheritance.clone());
    command
}
