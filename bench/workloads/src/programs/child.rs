//! Another program's process, which cannot outlive this one.
//!
//! It starts as a copy of this program, which asks to be killed with its parent and then turns
//! into the other. That does the job of `pre_exec` without unsafe code.

use std::convert::Infallible;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, parent_id};
use std::path::Path;
use std::process::{self, Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use rustix::process::{Signal, set_parent_process_death_signal};
use tempfile::NamedTempFile;

use super::channel::{Channel, PATIENCE};
use super::locate;

/// The hidden option that takes the parent's process ID and a command line.
pub const EXEC_OPTION: &str = "exec-for";
/// Where a server listens, relative to its directory.
pub const SOCKET: &str = "socket";

/// Does the work of [`EXEC_OPTION`].
pub fn exec(words: &[OsString]) -> Result<Infallible> {
    let [parent, program, arguments @ ..] = words else { bail!("there is no command to start") };
    set_parent_process_death_signal(Some(Signal::KILL))?;
    ensure!(*parent == *parent_id().to_string(), "the parent has ended");
    let error = Command::new(program).args(arguments).exec();
    Err(error).with_context(|| format!("cannot start {}", Path::new(program).display()))
}

/// A child that is killed when this is dropped.
struct Process {
    name: &'static str,
    child: Child,
    /// Its messages, in a file with no name.
    log: File,
}

/// A running program and the way to it.
pub struct Program {
    process: Process,
    channel: Channel,
}

impl Process {
    /// `prepare` may change its directory and its streams, which by default go to the log.
    fn spawn(
        name: &'static str,
        arguments: &[&str],
        toolbox: Option<&Path>,
        prepare: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Result<Self> {
        let command_line = locate::command_line(name, toolbox)?;
        let file = NamedTempFile::new().context("cannot make a temporary file")?;
        let (log, output) = (file.reopen()?, file.into_file());
        let mut command = Command::new(env::current_exe()?);
        command
            .args([format!("--{EXEC_OPTION}"), process::id().to_string()])
            .args(command_line)
            .args(arguments)
            .env("LC_ALL", "C")
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output);
        let child =
            prepare(&mut command).spawn().with_context(|| format!("cannot start {name}"))?;
        Ok(Self { name, child, log })
    }

    fn connect(&mut self, directory: &Path) -> Result<Channel> {
        // The directory's own path may be too long for a socket's address.
        let directory = File::open(directory)?;
        let address = format!("/proc/self/fd/{}/{SOCKET}", directory.as_raw_fd());
        let started = Instant::now();
        loop {
            match UnixStream::connect(&address) {
                Ok(stream) => return Channel::new(stream.try_clone()?, stream),
                Err(error) if started.elapsed() > PATIENCE => bail!("cannot connect: {error}"),
                Err(_) => thread::sleep(Duration::from_millis(20)),
            }
            if let Some(status) = self.child.try_wait()? {
                bail!("it ended before it listened ({status})");
            }
        }
    }

    /// Adds what the child has logged to an error.
    fn explain(&self, error: Error) -> Error {
        let log = io::read_to_string(&self.log).unwrap_or_default();
        anyhow!("{}", format!("{} failed: {error:#}\n{log}", self.name).trim_end())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

/// Runs a program to its end.
pub fn run(name: &'static str, arguments: &[&str], toolbox: Option<&Path>) -> Result<()> {
    let mut process = Process::spawn(name, arguments, toolbox, |command| command)?;
    let status = process.child.wait()?;
    if status.success() { Ok(()) } else { Err(process.explain(anyhow!("{status}"))) }
}

impl Program {
    /// Starts a server whose `arguments` make it listen on [`SOCKET`].
    ///
    /// Its directory goes as soon as it is connected, so that a later kill leaves nothing behind.
    pub fn server(name: &'static str, arguments: &[&str], toolbox: Option<&Path>) -> Result<Self> {
        let directory = tempfile::tempdir().context("cannot make a temporary directory")?;
        let mut process =
            Process::spawn(name, arguments, toolbox, |command| command.current_dir(&directory))?;
        let channel = process.connect(directory.path()).map_err(|error| process.explain(error))?;
        Ok(Self { process, channel })
    }

    /// Starts a shell that answers its standard input on its standard output.
    pub fn shell(name: &'static str, arguments: &[&str], toolbox: Option<&Path>) -> Result<Self> {
        let mut process = Process::spawn(name, arguments, toolbox, |command| {
            command.stdin(Stdio::piped()).stdout(Stdio::piped())
        })?;
        let pipes = process.child.stdin.take().zip(process.child.stdout.take());
        let (requests, replies) = pipes.context("the shell has no pipes")?;
        Ok(Self { process, channel: Channel::new(requests, replies)? })
    }

    /// Sends `request`, and returns the reply up to its `terminator`.
    pub fn exchange(&mut self, request: &[u8], terminator: &[u8]) -> Result<Vec<u8>> {
        self.channel.exchange(request, terminator).map_err(|error| self.process.explain(error))
    }

    /// Sends `request`, and adds to `reply` until that `is_enough`.
    pub fn stream(
        &mut self,
        request: &[u8],
        reply: &mut Vec<u8>,
        is_enough: impl Fn(&[u8]) -> bool,
    ) -> Result<()> {
        self.channel.stream(request, reply, is_enough).map_err(|error| self.process.explain(error))
    }

    pub fn id(&self) -> u32 {
        self.process.child.id()
    }

    pub fn resident_bytes(&self) -> Result<usize> {
        let path = format!("/proc/{}/status", self.id());
        let status = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
        let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
        Ok(size.with_context(|| format!("{path} has no VmRSS"))?.trim().parse::<usize>()? << 10)
    }
}
