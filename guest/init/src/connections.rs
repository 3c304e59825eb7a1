//! The guest's TCP sockets, as `/proc/net` lists them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;
use std::{fs, io, thread};

use toleo_wire::ToHost;

use crate::network::CARD_ADDRESS;
use crate::port::Port;
use crate::sys;

const PAUSE: Duration = Duration::from_millis(20);

// The kernel's numbers for a socket's states.
const ESTABLISHED: u8 = 1;
const FIN_WAIT1: u8 = 4;
const CLOSE_WAIT: u8 = 8;
const LAST_ACK: u8 = 9;
const LISTEN: u8 = 10;
const CLOSING: u8 = 11;

struct Socket {
    local: (IpAddr, u16),
    remote: (IpAddr, u16),
    state: u8,
    /// Sequence numbers that the other end has not acknowledged.
    queued: u64,
}

impl Socket {
    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split_whitespace().skip(1);
        let (local, remote) = (address(fields.next()?)?, address(fields.next()?)?);
        let state = u8::from_str_radix(fields.next()?, 16).ok()?;
        let queued = u64::from_str_radix(fields.next()?.split_once(':')?.0, 16).ok()?;
        Some(Self { local, remote, state, queued })
    }

    /// The bytes that it has yet to get across the card, if it is a connection that goes there.
    fn unsent(&self) -> Option<u64> {
        let stays_here = self.remote.0.is_loopback() || self.remote.0 == CARD_ADDRESS;
        match self.state {
            _ if self.local.0 != CARD_ADDRESS || stays_here => None,
            ESTABLISHED | CLOSE_WAIT => Some(self.queued),
            // The FIN has a number too.
            FIN_WAIT1 | LAST_ACK | CLOSING => Some(self.queued.saturating_sub(1)),
            _ => None,
        }
    }
}

/// An address is printed as 32-bit words in the processor's byte order.
fn address(text: &str) -> Option<(IpAddr, u16)> {
    let (address, port) = text.split_once(':')?;
    let word = |index: usize| {
        u32::from_str_radix(address.get(8 * index..8 * index + 8)?, 16).ok().map(u32::to_ne_bytes)
    };
    let address = if address.len() == 8 {
        Ipv4Addr::from(word(0)?).into()
    } else {
        let words = [word(0)?, word(1)?, word(2)?, word(3)?];
        Ipv6Addr::from(<[u8; 16]>::try_from(words.as_flattened()).ok()?).to_canonical()
    };
    Some((address, u16::from_str_radix(port, 16).ok()?))
}

fn sockets() -> Vec<Socket> {
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"].into_iter().flat_map(fs::read_to_string);
    tables.flat_map(|table| Vec::from_iter(table.lines().filter_map(Socket::parse))).collect()
}

/// Tells the host when something listens on a port.
pub fn await_server(number: u16, port: &Port) -> io::Result<()> {
    while !sockets().iter().any(|socket| socket.state == LISTEN && socket.local.1 == number) {
        thread::sleep(5 * PAUSE);
    }
    port.send(&ToHost::Serving(number))
}

/// Returns when all that was sent has left the guest. The host decides how long that may take.
pub fn drain(port: &Port) -> io::Result<()> {
    let unsent = || sockets().iter().filter_map(Socket::unsent).reduce(|sum, bytes| sum + bytes);
    if unsent().is_none() {
        return Ok(());
    }
    // A program that is left in the background could send for ever.
    sys::stop_all_others();
    while let Some(bytes @ 1..) = unsent() {
        port.send(&ToHost::Unsent(bytes))?;
        thread::sleep(PAUSE);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_data_that_must_cross_the_card_is_unsent() {
        let (card, host) = ("0F02000A:9C40", "0202000A:2328");
        let mapped = "0000000000000000FFFF0000";
        for (ends, rest, unsent) in [
            (format!("{card} {host}"), "01 00000100:00000007", Some(256)),
            (format!("{mapped}{card} {mapped}{host}"), "04 00000101:00000000", Some(256)),
            (format!("{card} {host}"), "02 00000001:00000000", None),
            (format!("{card} {card}"), "01 00000100:00000000", None),
            ("0100007F:9C40 0100007F:2328".into(), "01 00000100:00000000", None),
        ] {
            let socket = Socket::parse(&format!("   3: {ends} {rest} 00:00000000")).unwrap();
            assert_eq!(socket.unsent(), unsent, "{ends} {rest}");
        }
    }
}
