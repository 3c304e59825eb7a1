//! The socket protocol of DMTF's spdm-emu, by which other people's requesters reach the responder.
//!
//! A message is a command, a transport and a length, each of 32 bits with the high byte first, and
//! then the payload.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use toleo_spdm::{Identity, Responder, doe};

const NORMAL: u32 = 1;
const CONTINUE: u32 = 0xfffd;
const SHUTDOWN: u32 = 0xfffe;
const UNKNOWN: u32 = 0xffff;
const TEST: u32 = 0xdead;
const PCI_DOE: u32 = 2;

const MAX_CONNECTIONS: usize = 16;
/// A connection that is silent for this long gives up its place. Sessions have lapsed by then.
const PATIENCE: Duration = Duration::from_secs(600);

/// Serves requesters until the listener fails. Each has a responder of its own, whose port keys
/// nothing.
pub fn serve_spdm(listener: &TcpListener, identity: Identity) -> io::Error {
    let identity = Arc::new(identity);
    loop {
        let (socket, identity) = match listener.accept() {
            Ok((socket, _)) => (socket, identity.clone()),
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
            Err(error) => return error,
        };
        if Arc::strong_count(&identity) > MAX_CONNECTIONS + 1 {
            log::warn!("refused an SPDM requester: {MAX_CONNECTIONS} are connected");
            continue;
        }
        let serve = move || match converse(socket, Responder::with_port((*identity).clone())) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                log::warn!("closed an SPDM requester's connection: {error}");
            }
            _ => {}
        };
        if let Err(error) = std::thread::Builder::new().spawn(serve) {
            log::warn!("refused an SPDM requester: {error}");
        }
    }
}

/// A requester's SHUTDOWN ends only its connection, since hosts depend on the device.
fn converse(mut socket: TcpStream, mut responder: Responder) -> io::Result<()> {
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    loop {
        let mut header = [[0; 4]; 3];
        socket.read_exact(header.as_flattened_mut())?;
        let [command, transport, length] = header.map(u32::from_be_bytes);
        if transport != PCI_DOE {
            return Err(io::Error::other("its transport is not DOE: give it '--trans PCI_DOE'"));
        }
        if length as usize > doe::MAX_OBJECT {
            return Err(io::Error::other(format!(
                "{length} bytes are more than a DOE object may have"
            )));
        }
        let mut payload = vec![0; length as usize];
        socket.read_exact(&mut payload)?;
        let (command, reply) = match command {
            // An object that a mailbox would discard gets an empty reply, so that nobody waits.
            NORMAL => (NORMAL, responder.serve(&payload, Instant::now()).unwrap_or_default()),
            TEST => (TEST, b"Toleo\0".to_vec()),
            CONTINUE | SHUTDOWN => (command, Vec::new()),
            _ => (UNKNOWN, Vec::new()),
        };
        let header = [command, PCI_DOE, reply.len() as u32].map(u32::to_be_bytes);
        socket.write_all(&[header.as_flattened(), &reply].concat())?;
        if matches!(command, CONTINUE | SHUTDOWN) {
            return Ok(());
        }
    }
}
