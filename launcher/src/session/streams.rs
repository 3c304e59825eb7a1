//! The command's three streams. Each direction has threads of its own, so a reader or a guest that
//! stalls never delays a timeout or a signal.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::io::{Errno, retry_on_intr};
use rustix::stdio::{stderr, stdin, stdout};
use toleo_wire::{CHUNK_SIZE, Stream, ToGuest, ToHost};

use super::terminal;

/// The Ctrl-D that ends a terminal's input.
const END_OF_FILE: u8 = 4;

/// Returns the queue of messages to the guest.
pub fn start_sender(port: UnixStream) -> Sender<ToGuest> {
    let (sender, queue) = mpsc::channel();
    thread::spawn(move || queue.iter().try_for_each(|message| toleo_wire::send(&port, &message)));
    sender
}

/// Where the command's input comes from, and its output and errors go.
pub enum Streams {
    /// This process's own.
    Attached,
    /// Files in memory.
    Captured([File; 3]),
}

impl Streams {
    pub fn captured(input: &[u8]) -> io::Result<Self> {
        let new = || memfd_create("toleo-stream", MemfdFlags::CLOEXEC).map(File::from);
        let files = [new()?, new()?, new()?];
        files[0].write_all_at(input, 0)?;
        Ok(Self::Captured(files))
    }

    /// The output and the errors that were captured.
    pub fn written(&self) -> io::Result<[Vec<u8>; 2]> {
        let Self::Captured([_, output, errors]) = self else { return Ok(Default::default()) };
        let read = |file: &File| {
            let mut bytes = vec![0; file.metadata()?.len() as usize];
            file.read_exact_at(&mut bytes, 0).map(|()| bytes)
        };
        Ok([read(output)?, read(errors)?])
    }

    pub fn is_attached(&self) -> bool {
        matches!(self, Self::Attached)
    }

    pub fn input(&self) -> BorrowedFd<'_> {
        if let Self::Captured([input, ..]) = self { input.as_fd() } else { stdin() }
    }

    fn output(&self, stream: Stream) -> BorrowedFd<'_> {
        match (self, stream) {
            (Self::Attached, Stream::Stdout) => stdout(),
            (Self::Attached, Stream::Stderr) => stderr(),
            (Self::Captured([_, output, _]), Stream::Stdout) => output.as_fd(),
            (Self::Captured([.., errors]), Stream::Stderr) => errors.as_fd(),
        }
    }

    /// Writes the guest's output, and hands its other messages to `deliver`. Returns what ended them.
    pub fn receive(
        &self,
        port: UnixStream,
        guest: &Sender<ToGuest>,
        taken: &Sender<()>,
        deliver: impl Fn(ToHost),
    ) -> io::Error {
        let mut port = io::BufReader::new(port);
        loop {
            match toleo_wire::receive(&mut port) {
                Ok(ToHost::Output(stream, bytes)) => match write_all(self.output(stream), &bytes) {
                    Ok(()) => {}
                    Err(Errno::PIPE) => drop(guest.send(ToGuest::Close(stream))),
                    Err(errno) => deliver(ToHost::Failed(format!(
                        "cannot write the command's output: {errno}"
                    ))),
                },
                Ok(ToHost::InputTaken) => drop(taken.send(())),
                Ok(message) => deliver(message),
                Err(error) => return error,
            }
        }
    }

    /// Copies the input to the guest, one chunk at a time, until `port` closes.
    pub fn forward_input(
        &self,
        guest: &Sender<ToGuest>,
        port: &UnixStream,
        taken: &Receiver<()>,
        on_terminal: bool,
    ) {
        let mut buffer = vec![0; CHUNK_SIZE];
        while let Ok(length @ 1..) = self.read_input(port, &mut buffer) {
            if guest.send(ToGuest::Input(buffer[..length].to_vec())).is_err()
                || taken.recv().is_err()
            {
                return;
            }
        }
        // The first Ctrl-D may only end an unfinished line.
        guest
            .send(ToGuest::Input(if on_terminal { vec![END_OF_FILE; 2] } else { Vec::new() }))
            .ok();
    }

    fn read_input(&self, port: &UnixStream, buffer: &mut [u8]) -> Result<usize, Errno> {
        loop {
            let input = self.input();
            let mut fds =
                [PollFd::new(&input, PollFlags::IN), PollFd::new(port, PollFlags::empty())];
            retry_on_intr(|| poll(&mut fds, None))?;
            if !fds[1].revents().is_empty() {
                return Ok(0);
            }
            if terminal::is_in_background(input) {
                thread::sleep(Duration::from_millis(100));
                continue;
            }
            match rustix::io::read(self.input(), &mut *buffer) {
                Err(Errno::AGAIN | Errno::INTR) => {}
                result => return result,
            }
        }
    }
}

/// Also for a descriptor that someone else has made non-blocking.
fn write_all(fd: BorrowedFd<'_>, mut bytes: &[u8]) -> Result<(), Errno> {
    while !bytes.is_empty() {
        match rustix::io::write(fd, bytes) {
            Ok(length) => bytes = &bytes[length..],
            Err(Errno::AGAIN | Errno::INTR) => {
                _ = retry_on_intr(|| poll(&mut [PollFd::new(&fd, PollFlags::OUT)], None))?
            }
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}
