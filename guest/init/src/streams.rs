//! Carries the command's three streams over the port.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::Result;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, fchmod};
use rustix::io::retry_on_intr;
use rustix::pipe::{PipeFlags, pipe_with};
use toleo_wire::{CHUNK_SIZE, Job, Stream, ToGuest, ToHost, WindowSize};

use crate::port::Port;
use crate::terminal::{self, resize};

/// Reads of an output after the command has ended: enough for the largest pipe, but an end to it
/// if a background process writes on.
const LAST_READS: usize = 256;

/// Init's ends of the streams.
pub struct Ends {
    input: File,
    stdout: File,
    /// `None` if errors go with the output.
    stderr: Option<File>,
    terminal: Option<File>,
}

impl Ends {
    /// Also returns the command's ends.
    pub fn open(job: &Job) -> io::Result<(Self, [OwnedFd; 3])> {
        let (ours, theirs) = match job.terminal {
            Some(size) => Self::of_terminal(size)?,
            None => Self::of_pipes(job.inheritance.one_output)?,
        };
        // Opening /dev/stdout checks the mode, and the command may no longer be root by then.
        theirs.iter().try_for_each(|end| fchmod(end, Mode::from_raw_mode(0o666)))?;
        Ok((ours, theirs))
    }

    fn of_terminal(size: WindowSize) -> io::Result<(Self, [OwnedFd; 3])> {
        let master = terminal::open(size)?;
        let side = terminal::open_commands_side(&master)?;
        let (input, stdout) = (master.try_clone()?, master.try_clone()?);
        let ours = Self { input, stdout, stderr: None, terminal: Some(master) };
        Ok((ours, [side.try_clone()?, side.try_clone()?, side]))
    }

    fn of_pipes(one_output: bool) -> io::Result<(Self, [OwnedFd; 3])> {
        let pipe = || pipe_with(PipeFlags::CLOEXEC);
        let ((their_input, input), (stdout, their_stdout)) = (pipe()?, pipe()?);
        let (stderr, their_stderr) = if one_output {
            (None, their_stdout.try_clone()?)
        } else {
            pipe().map(|(ours, theirs)| (Some(ours.into()), theirs))?
        };
        let ours = Self { input: input.into(), stdout: stdout.into(), stderr, terminal: None };
        Ok((ours, [their_input, their_stdout, their_stderr]))
    }
}

/// Carries them until `wait` has returned and the last output is sent. The port is read until the
/// host hangs up, which may be sooner or later. `obey` gets each order that is not about streams.
pub fn carry(
    ends: Ends,
    port: &Arc<Port>,
    obey: impl Fn(ToGuest) + Send + 'static,
    wait: impl FnOnce() -> Result<u8>,
) -> Result<u8> {
    let Ends { input, stdout, stderr, terminal } = ends;
    let closed = Arc::new([AtomicBool::new(false), AtomicBool::new(false)]);
    let (port_for_orders, closed_for_orders) = (port.clone(), closed.clone());
    thread::spawn(move || {
        take_orders(&port_for_orders, input, terminal.as_ref(), &closed_for_orders, obey)
    });

    let (ended, running) = pipe_with(PipeFlags::CLOEXEC)?;
    thread::scope(|scope| {
        for (stream, output) in [(Stream::Stdout, Some(stdout)), (Stream::Stderr, stderr)] {
            let (ended, closed) = (&ended, &closed[stream as usize]);
            scope.spawn(move || output.map(|output| forward(output, stream, port, ended, closed)));
        }
        let code = wait();
        drop(running);
        code
    })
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
    mut input: File,
    terminal: Option<&File>,
    closed: &[AtomicBool; 2],
    obey: impl Fn(ToGuest),
) -> io::Result<()> {
    let (chunks, received) = mpsc::channel::<Vec<u8>>();
    let port_for_input = port.clone();
    thread::spawn(move || {
        for chunk in received.iter().take_while(|chunk| !chunk.is_empty()) {
            input.write_all(&chunk).and_then(|()| port_for_input.send(&ToHost::InputTaken)).ok()?;
        }
        Some(())
    });
    loop {
        match (port.receive()?, terminal) {
            (ToGuest::Input(chunk), _) => drop(chunks.send(chunk)),
            (ToGuest::Resize(size), Some(terminal)) => drop(resize(terminal, size)),
            (ToGuest::Close(stream), _) => closed[stream as usize].store(true, Ordering::Relaxed),
            (ToGuest::Hangup, _) => {
                obey(ToGuest::Hangup);
                return Ok(());
            }
            (order, _) => obey(order),
        }
    }
}
