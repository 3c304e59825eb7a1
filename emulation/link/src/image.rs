//! Asks a device for the untrusted DRAM of its shared pool. That holds only ciphertext, MACs and
//! upper versions, so asking needs no attestation.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use toleo_abi::LINE_SIZE;

use crate::error::PATIENCE;
use crate::{Error, fds};

/// The whole of a request.
pub const GREETING: [u8; 8] = *b"TOLEOIM1";
/// A pool's ciphertext is followed by a block of MACs for every eight lines.
pub const BYTES_FOR_A_BYTE_OF_MACS: u64 = LINE_SIZE as u64 / 8;

/// Asks the device on `socket`, which has a shared pool.
pub fn fetch(mut socket: &UnixStream) -> Result<File, Error> {
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.write_all(&GREETING)?;
    Ok(fds::receive(socket, &mut [0])?.pop().ok_or(Error::Malformed)?.into())
}

/// Answers the request that waits on `socket`.
pub fn answer(mut socket: &UnixStream, image: Option<&File>) -> io::Result<()> {
    socket.read_exact(&mut [0; GREETING.len()])?;
    fds::send(socket, &[0], image.map(AsFd::as_fd).as_slice())
}
