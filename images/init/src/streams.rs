//! Carries the command's three streams over the port.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::process::Child;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::Result;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::retry_on_intr;
use rustix::pipe::{PipeFlags, pipe_with};
use toleo_wire::{CHUNK_SIZE, Stream, ToGuest, ToHost};

use crate::port::Port;
use crate::terminal::resize;

/// Reads of an output after the command has ended: enough for the largest pipe, but an end to it
/// if a background process writes on.
const LAST_READS: usize = 256;

/// Carries them until `wait` has returned and the last output is sent.
pub fn carry(
    child: &mut Child,
    terminal: Option<File>,
    port: &Arc<Port>,
    wait: impl FnOnce() -> Result<u8>,
) -> Result<u8> {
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

    let (ended, running) = pipe_with(PipeFlags::CLOEXEC)?;
    thread::scope(|scope| {
        for (stream, output) in [(Stream::Stdout, stdout), (Stream::Stderr, stderr)] {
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
