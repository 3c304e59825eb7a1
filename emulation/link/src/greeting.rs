//! What is said on the socket, before the ends turn to their shared memory.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use crate::error::{Error, PATIENCE};
use crate::{channel, fds};

/// The first bytes from an engine. No vfio-user message starts so, which lets one socket serve both.
pub const GREETING: [u8; 8] = *b"TOLEOLK1";

/// Follows the greeting, and admits a host. Release 0.1.0, which had no SPDM, sends neither.
const SPEAKS_SPDM: u8 = 2;
const REFUSED: u8 = 1;
const MAX_REASON: u64 = 256;
const OTHER_RELEASE: &str = "the two are of different releases: start both with the same toleo";

/// The host's part. Returns the shared memory, and the eventfd on which the device asks for it.
pub(crate) fn greet(mut socket: &UnixStream) -> Result<(File, OwnedFd), Error> {
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.write_all(&[&GREETING[..], &[SPEAKS_SPDM]].concat())?;
    let mut verdict = [0];
    let fds = fds::receive(socket, &mut verdict)?;
    if verdict != [SPEAKS_SPDM] {
        let mut reason = String::new();
        if verdict == [REFUSED] {
            socket.take(MAX_REASON).read_to_string(&mut reason)?;
        } else {
            reason.push_str(OTHER_RELEASE);
        }
        return Err(Error::Refused(reason));
    }
    let [memory, attention] = fds.try_into().map_err(|_| Error::Malformed)?;
    Ok((memory.into(), attention))
}

/// Whether the host speaks SPDM. It says so in the same write.
fn hear(mut socket: &UnixStream) -> Result<bool, Error> {
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    let mut heard = [0; GREETING.len() + 1];
    let length = socket.read(&mut heard)?;
    let after = heard[..length].strip_prefix(&GREETING).ok_or(Error::Malformed)?;
    Ok(after == [SPEAKS_SPDM])
}

fn say_why(mut socket: &UnixStream, reason: &str) -> Result<(), Error> {
    Ok(socket.write_all(&[&[REFUSED], reason.as_bytes()].concat())?)
}

/// The device's part. Returns the shared memory.
pub(crate) fn admit(socket: &UnixStream, attention: BorrowedFd<'_>) -> Result<File, Error> {
    if !hear(socket)? {
        say_why(socket, OTHER_RELEASE)?;
        return Err(Error::Refused(OTHER_RELEASE.to_owned()));
    }
    let memory = fds::shared_memory("toleo-link", channel::SIZE as u64)?;
    fds::send(socket, &[SPEAKS_SPDM], &[memory.as_fd(), attention])?;
    Ok(memory)
}

pub(crate) fn refuse(socket: &UnixStream, reason: &str) -> Result<(), Error> {
    hear(socket).and_then(|_| say_why(socket, reason))
}
