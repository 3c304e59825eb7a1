//! Runs the job's command, and carries its streams.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::retry_on_intr;
use rustix::process::{Pid, WaitOptions};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{Winsize, tcsetwinsize};
use toleo_wire::{CHUNK_SIZE, Job, Stream, ToGuest, ToHost, WindowSize};

use crate::mounts::TOOLS;
use crate::port::Port;
use crate::sys;

/// Reads of an output after the command has ended: enough for the largest pipe, but an end to it
/// if a background process writes on.
const LAST_READS: usize = 256;

/// Returns the exit code that a shell would give.
pub fn run(job: &Job, port: &Arc<Port>) -> Result<u8> {
    let directory = OsStr::from_bytes(&job.directory);
    std::env::set_current_dir(directory).with_context(|| {
        format!("the guest cannot enter {directory:?}: it has its own /dev, /proc and /sys, so start elsewhere or use --share")
    })?;
    let terminal = job.terminal.map(open_terminal).transpose().context("cannot open a terminal")?;
    let mut child = match spawn(job, terminal.as_ref()) {
        Ok(child) => child,
        Err(error) => {
            let message = format!("toleo: {}: {error}\n", String::from_utf8_lossy(&job.command[0]));
            port.send(&ToHost::Output(Stream::Stderr, message.into()))?;
            return Ok(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 });
        }
    };

    let file =
        |fd: Option<OwnedFd>| fd.map(File::from).or_else(|| terminal.as_ref()?.try_clone().ok());
    let input = file(child.stdin.take().map(Into::into));
    let stdout = file(child.stdout.take().map(Into::into));
    let stderr = child.stderr.take().map(OwnedFd::from).map(File::from);
    let closed = Arc::new([AtomicBool::new(false), AtomicBool::new(false)]);
    let (port_for_orders, closed_for_orders) = (port.clone(), closed.clone());
    thread::spawn(move || {
        take_orders(&port_for_orders, input, terminal.as_ref(), &closed_for_orders)
    });

    let (ended, running) = rustix::pipe::pipe_with(rustix::pipe::PipeFlags::CLOEXEC)?;
    thread::scope(|scope| {
        for (stream, output) in [(Stream::Stdout, stdout), (Stream::Stderr, stderr)] {
            let (ended, closed) = (&ended, &closed[stream as usize]);
            scope.spawn(move || output.map(|output| forward(output, stream, port, ended, closed)));
        }
        let code = reap_until(Pid::from_child(&child));
        drop(running);
        code
    })
}

fn open_terminal(size: WindowSize) -> io::Result<File> {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    pty::unlockpt(&master)?;
    let master = File::from(master);
    resize(&master, size)?;
    Ok(master)
}

fn resize(terminal: &File, size: WindowSize) -> io::Result<()> {
    Ok(tcsetwinsize(
        terminal,
        Winsize { ws_row: size.rows, ws_col: size.columns, ws_xpixel: 0, ws_ypixel: 0 },
    )?)
}

fn spawn(job: &Job, terminal: Option<&File>) -> io::Result<Child> {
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
    command.env(
        "PATH",
        OsStr::from_bytes(&[TOOLS.as_bytes(), b"/bin:", host_path, b":/usr/sbin:/sbin"].concat()),
    );

    let stdio = || match terminal {
        Some(master) => pty::ioctl_tiocgptpeer(
            master,
            OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC,
        )
        .map(Stdio::from),
        None => Ok(Stdio::piped()),
    };
    command.stdin(stdio()?).stdout(stdio()?).stderr(stdio()?);
    sys::in_new_session(&mut command, terminal.is_some());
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

/// Copies an output to the host. Dropping it early gives the command SIGPIPE.
fn forward(
    mut output: File,
    stream: Stream,
    port: &Port,
    ended: &OwnedFd,
    closed: &AtomicBool,
) -> io::Result<()> {
    let mut buffer = vec![0; CHUNK_SIZE];
    let mut last_reads = 0;
    while last_reads < LAST_READS && !closed.load(Ordering::Relaxed) {
        let mut fds = [PollFd::new(&output, PollFlags::IN), PollFd::new(ended, PollFlags::IN)];
        retry_on_intr(|| poll(&mut fds, None))?;
        if !fds[1].revents().is_empty() {
            last_reads += 1;
            // Looked at again, because the last write may have come between the two descriptors.
            if poll(&mut fds[..1], Some(&Timespec::default()))? == 0 {
                break;
            }
        }
        match output.read(&mut buffer)? {
            0 => break,
            length => port.send(&ToHost::Output(stream, buffer[..length].to_vec()))?,
        }
    }
    Ok(())
}

/// Input has a thread of its own, so a command that does not read it holds up no other message.
fn take_orders(
    port: &Arc<Port>,
    input: Option<File>,
    terminal: Option<&File>,
    closed: &[AtomicBool; 2],
) -> io::Result<()> {
    let (chunks, received) = mpsc::channel::<Vec<u8>>();
    let port_for_input = port.clone();
    thread::spawn(move || {
        let mut input = input?;
        for chunk in received.iter().take_while(|chunk| !chunk.is_empty()) {
            input.write_all(&chunk).and_then(|()| port_for_input.send(&ToHost::InputTaken)).ok()?;
        }
        Some(())
    });
    loop {
        match (port.receive()?, terminal) {
            (ToGuest::Input(chunk), _) => drop(chunks.send(chunk)),
            (ToGuest::Resize(size), Some(terminal)) => resize(terminal, size)?,
            (ToGuest::Close(stream), _) => closed[stream as usize].store(true, Ordering::Relaxed),
            _ => {}
        }
    }
}
