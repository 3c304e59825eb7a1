//! The query behind `toleo top`. It holds only counts, so it needs no attestation.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use serde::{Deserialize, Serialize};
use toleo_trip::Counters;

use crate::Error;
use crate::error::PATIENCE;

/// The whole of a query.
pub const GREETING: [u8; 8] = *b"TOLEOST1";
const MAX_ANSWER: u64 = 4096;

/// One attached host.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct HostStatus {
    /// Which range it has.
    pub index: usize,
    /// Bytes of the dynamic area that it may use now.
    pub limit: u64,
    /// Its pages and requests.
    pub counters: Counters,
    /// The part of those that is in its pool, if it has one.
    ///
    /// These follow the rest of the answer, where a reader of any release can do without them.
    #[serde(skip)]
    pub pool: Option<Counters>,
}

/// A running device.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    /// Bytes in the dynamic area.
    pub dynamic_size: u64,
    /// Bytes of it that each host is sure of.
    pub share: u64,
    /// The attached hosts.
    pub hosts: Vec<HostStatus>,
    /// For each block of its shared pool, the index of the host that owns it. It follows the pools.
    #[serde(skip)]
    pub blocks: Vec<Option<u8>>,
}

impl Status {
    /// Asks the device on `socket`.
    pub fn query(mut socket: UnixStream) -> Result<Self, Error> {
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.write_all(&GREETING)?;
        let mut bytes = Vec::new();
        socket.take(MAX_ANSWER).read_to_end(&mut bytes)?;
        let (mut status, rest) =
            postcard::take_from_bytes::<Self>(&bytes).map_err(|_| Error::Malformed)?;
        let (pools, rest): (Vec<_>, _) = postcard::take_from_bytes(rest).unwrap_or_default();
        status.blocks = postcard::from_bytes(rest).unwrap_or_default();
        status.hosts.iter_mut().zip(pools).for_each(|(host, pool)| host.pool = pool);
        Ok(status)
    }

    /// Answers the query that waits on `socket`.
    pub fn answer(&self, mut socket: UnixStream) -> io::Result<()> {
        socket.read_exact(&mut [0; GREETING.len()])?;
        let pools: Vec<_> = self.hosts.iter().map(|host| host.pool).collect();
        socket.write_all(
            &postcard::to_stdvec(&(self, pools, &self.blocks)).map_err(io::Error::other)?,
        )
    }
}
