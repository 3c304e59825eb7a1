//! vfio-user's framing. A message is read whole, within a limit, before anything looks at it.

use std::io::{self, Read};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::io::Errno;
use toleo_link::fds;

const HEADER_SIZE: usize = 16;
/// The most data in one region access.
pub(super) const MAX_TRANSFER: usize = 64 << 10;
const MAX_MESSAGE: usize = HEADER_SIZE + 16 + MAX_TRANSFER;

const FLAG_TYPE: u32 = 0xf;
const FLAG_REPLY: u32 = 1;
const FLAG_NO_REPLY: u32 = 1 << 4;
const FLAG_ERROR: u32 = 1 << 5;

/// Takes little-endian fields from the front of a body.
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Errno> {
        let (field, rest) = self.0.split_first_chunk().ok_or(Errno::INVAL)?;
        self.0 = rest;
        Ok(*field)
    }

    pub(super) fn u16(&mut self) -> Result<u16, Errno> {
        self.take().map(u16::from_le_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Errno> {
        self.take().map(u32::from_le_bytes)
    }

    pub(super) fn u64(&mut self) -> Result<u64, Errno> {
        self.take().map(u64::from_le_bytes)
    }
}

/// A command from the client.
pub(super) struct Message {
    id: u16,
    flags: u32,
    pub(super) command: u16,
    pub(super) body: Vec<u8>,
    pub(super) fds: Vec<OwnedFd>,
}

impl Message {
    /// The next command, or `None` when the client has left.
    pub(super) fn receive(mut socket: &UnixStream) -> io::Result<Option<Self>> {
        use io::ErrorKind::{ConnectionReset, InvalidData, UnexpectedEof};
        let mut header = [0; HEADER_SIZE];
        let fds = match fds::receive(socket, &mut header) {
            Err(error) if matches!(error.kind(), UnexpectedEof | ConnectionReset) => {
                return Ok(None);
            }
            result => result?,
        };
        let mut fields = Fields(&header);
        let (id, command, size, flags) =
            (fields.u16()?, fields.u16()?, fields.u32()? as usize, fields.u32()?);
        if !(HEADER_SIZE..=MAX_MESSAGE).contains(&size) || flags & FLAG_TYPE != 0 {
            let why =
                format!("a message of {size} bytes with flags {flags:#x} is no vfio-user command");
            return Err(io::Error::new(InvalidData, why));
        }
        let mut body = vec![0; size - HEADER_SIZE];
        socket.read_exact(&mut body)?;
        Ok(Some(Self { id, flags, command, body, fds }))
    }

    /// Replies, unless the command was posted: then nobody waits, even for an error.
    pub(super) fn reply(
        &self,
        socket: &UnixStream,
        result: Result<Vec<u8>, Errno>,
        fds: &[BorrowedFd<'_>],
    ) -> io::Result<()> {
        if self.flags & FLAG_NO_REPLY != 0 {
            return Ok(());
        }
        let (flags, errno, body) = match result {
            Ok(body) => (FLAG_REPLY, 0, body),
            Err(errno) => {
                (FLAG_REPLY | FLAG_ERROR, errno.raw_os_error().unsigned_abs(), Vec::new())
            }
        };
        let first = u32::from(self.id) | u32::from(self.command) << 16;
        let header = words(&[first, (HEADER_SIZE + body.len()) as u32, flags, errno]);
        fds::send(socket, &[header, body].concat(), fds)
    }
}

/// The bytes of little-endian 32-bit fields.
pub(super) fn words(fields: &[u32]) -> Vec<u8> {
    fields.iter().flat_map(|field| field.to_le_bytes()).collect()
}
