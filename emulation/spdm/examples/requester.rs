//! Takes a responder through all that our requester can do: `requester PORT TRUST-FILE`.
//!
//! The responder listens on 127.0.0.1, and speaks the socket protocol of DMTF's spdm-emu over DOE.

use std::error::Error;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::SystemTime;

use toleo_spdm::{Connection, Session, Transport, Trust, doe};

const NORMAL: u32 = 1;
/// Says goodbye, and leaves the responder running.
const CONTINUE: u32 = 0xfffd;
const PCI_DOE: u32 = 2;

/// With a count of the exchanges.
struct Socket(TcpStream, usize);

impl Transport for Socket {
    type Error = Box<dyn Error>;

    fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>, Self::Error> {
        let mut header = [NORMAL, PCI_DOE, object.len() as u32].map(u32::to_be_bytes);
        self.0.write_all(&[header.as_flattened(), object].concat())?;
        self.0.read_exact(header.as_flattened_mut())?;
        let mut response = vec![0; doe::MAX_OBJECT.min(u32::from_be_bytes(header[2]) as usize)];
        self.0.read_exact(&mut response)?;
        self.1 += 1;
        Ok(response)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, port, trust] = &Vec::from_iter(std::env::args())[..] else {
        return Err("give a port, and a file with a key or a root certificate".into());
    };
    let trust = Trust::parse(&std::fs::read(trust)?)?;
    let socket = &mut Socket(TcpStream::connect((Ipv4Addr::LOCALHOST, port.parse()?))?, 0);
    let mut connection = Connection::open(socket, &trust, SystemTime::now(), true)?;
    connection.challenge(socket)?;
    println!("{}, under {}", connection.chain().subject(), connection.chain().root());
    let signed = connection.measurements(socket)?;
    signed.iter().for_each(|it| println!("{} {} {}", it.index, it.kind(), it.value()));

    let mut session = Session::open(socket, &connection)?;
    session.heartbeat(socket)?;
    session.query_port(socket)?;
    session.key_port(socket)?;
    session.update_keys(socket)?;
    session.key_port(socket)?;
    if session.measurements(socket)? != signed {
        return Err("the session has other measurements".into());
    }
    session.end(socket)?;
    println!("{} exchanges succeeded", socket.1);
    socket.0.write_all([CONTINUE, PCI_DOE, 0].map(u32::to_be_bytes).as_flattened())?;
    socket.0.read_exact(&mut [0; 12])?;
    Ok(())
}
