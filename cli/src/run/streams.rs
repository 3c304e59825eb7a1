//! The command's three streams. Each direction has threads of its own, so a reader or a guest that
//! stalls never delays a timeout or a signal.

use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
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

/// Writes the guest's output, and hands its other messages to `deliver`. Returns what ended them.
pub fn receive(
    port: UnixStream,
    guest: &Sender<ToGuest>,
    taken: &Sender<()>,
    deliver: impl Fn(ToHost),
) -> io::Error {
    let mut port = io::BufReader::new(port);
    loop {
        match toleo_wire::receive(&mut port) {
            Ok(ToHost::Output(stream, bytes)) => {
                match write_all(if stream == Stream::Stdout { stdout() } else { stderr() }, &bytes)
                {
                    Ok(()) => {}
                    Err(Errno::PIPE) => drop(guest.send(ToGuest::Close(stream))),
                    Err(errno) => deliver(ToHost::Failed(format!(
                        "cannot write the command's output: {errno}"
                    ))),
                }
            }
            Ok(ToHost::InputTaken) => drop(taken.send(())),
            Ok(message) => deliver(message),
            Err(error) => return error,
        }
    }
}

/// Copies stdin to the guest, one chunk at a time, until `port` closes.
pub fn forward_input(
    guest: &Sender<ToGuest>,
    port: &UnixStream,
    taken: &Receiver<()>,
    on_terminal: bool,
) {
    let mut buffer = vec![0; CHUNK_SIZE];
    while let Ok(length @ 1..) = read_input(port, &mut buffer) {
        if guest.send(ToGuest::Input(buffer[..length].to_vec())).is_err() || taken.recv().is_err() {
            return;
        }
    }
    // The first Ctrl-D may only end an unfinished line.
    guest.send(ToGuest::Input(if on_terminal { vec![END_OF_FILE; 2] } else { Vec::new() })).ok();
}

fn read_input(port: &UnixStream, buffer: &mut [u8]) -> Result<usize, Errno> {
    loop {
        let input = stdin();
        let mut fds = [PollFd::new(&input, PollFlags::IN), PollFd::new(port, PollFlags::empty())];
        retry_on_intr(|| poll(&mut fds, None))?;
        if !fds[1].revents().is_empty() {
            return Ok(0);
        }
        if terminal::is_in_background() {
            thread::sleep(Duration::from_millis(100));
            continue;
        }
        match rustix::io::read(stdin(), &mut *buffer) {
            Err(Errno::AGAIN | Errno::INTR) => {}
            result => return result,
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
