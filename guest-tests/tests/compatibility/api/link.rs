use std::fmt::Debug;
use std::fmt::Display;
use std::fs::File;
use std::io;
use std::os::fd::BorrowedFd;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_link::*;

constants! {
    fds::MAX_FDS: usize;
    status::GREETING: [u8; 8];
    GREETING: [u8; 8];
    MAX_BATCH: usize;
}

structs! {
    status::HostStatus { index: usize, limit: u64, counters: toleo_trip::Counters }
    status::Status { dynamic_size: u64, share: u64, hosts: Vec<status::HostStatus> }
    Identity {}
    PublicKey {}
    DeviceEnd {}
    HostEnd {}
    Answer { room: u64, replies: Vec<Reply> }
    Notice { ticket: u64, doorbell: Option<u64>, downgrades: Vec<u64> }
}

enums! {
    Fault { Flip { 0: usize }, Repeat }
    Reply { Done, Rejected, Versions { 0: toleo_trip::PageVersions }, Granted { 0: toleo_trip::Grant
        }, Notice { 0: Notice }, Counters { 0: Box<toleo_trip::Counters> } }
    Request { Read { 0: toleo_abi::Pfn }, Update { 0: toleo_abi::LineAddr }, UvUpdate {
        0: toleo_abi::Pfn }, Reset { 0: toleo_abi::Pfn }, Rekey { 0: toleo_abi::Pfn }, Poll,
        Acknowledge { 0: u64 }, Counters }
    Error { Closed, Silent, Refused { 0: String }, Untrusted { found: PublicKey, trusted: PublicKey
        }, Handshake { 0: _ }, Tampered, Malformed, Io { 0: io::Error } }
}

traits! {
    status::HostStatus: Copy, Debug, Serialize, DeserializeOwned;
    status::Status: Clone, Debug, Serialize, DeserializeOwned;
    PublicKey: Copy, Debug, Default, Eq, Serialize, DeserializeOwned, Display, FromStr;
    Fault: Copy, Debug, Eq;
    HostEnd: Exchange;
    Answer: Clone, Debug, Default, Eq;
    Notice: Clone, Debug, Default, Eq, Serialize, DeserializeOwned;
    Reply: Clone, Debug, Eq;
    Request: Copy, Debug, Eq;
    Error: std::error::Error, From<io::Error>;
}

const_functions! {
    Identity::public(this: &Identity) -> PublicKey;
    Request::page(this: Request) -> Option<toleo_abi::Pfn>;
}

functions! {
    fds::shared_memory(name: &str, size: u64) -> io::Result<File>;
    fds::send(socket: &UnixStream, bytes: &[u8], fds: &[BorrowedFd<'_>]) -> io::Result<()>;
    fds::receive(socket: &UnixStream, bytes: &mut [u8]) -> io::Result<Vec<OwnedFd>>;
    status::Status::query(socket: UnixStream) -> Result<status::Status, Error>;
    status::Status::answer(this: &status::Status, socket: UnixStream) -> io::Result<()>;
    Identity::generate() -> Result<Identity, Error>;
    DeviceEnd::accept(socket: UnixStream, identity: &Identity, attention: BorrowedFd<'_>)
        -> Result<DeviceEnd, Error>;
    DeviceEnd::refuse(socket: UnixStream, reason: &str) -> Result<(), Error>;
    DeviceEnd::receive(this: &mut DeviceEnd, requests: &mut Vec<Request>) -> Result<(), Error>;
    DeviceEnd::send(this: &mut DeviceEnd, answer: &Answer) -> Result<(), Error>;
    HostEnd::connect(socket: UnixStream, trusted: PublicKey) -> Result<(HostEnd, OwnedFd), Error>;
    Answer::encode(this: &Answer, out: &mut Vec<u8>);
    Answer::decode(this: &mut Answer, bytes: &[u8]) -> Option<()>;
    Request::encode(batch: &[Request], out: &mut Vec<u8>);
    Request::decode(bytes: &[u8], batch: &mut Vec<Request>) -> Option<()>;
    Exchange::send(this: &mut dyn Exchange, requests: &[Request]) -> Result<(), Error>;
    Exchange::receive(this: &mut dyn Exchange, answer: &mut Answer) -> Result<(), Error>;
    Exchange::has_versions(this: &dyn Exchange) -> bool;
    Exchange::inject(this: &mut dyn Exchange, fault: Fault);
}

/// Two methods are enough to implement the trait.
struct Ours;

impl Exchange for Ours {
    fn send(&mut self, _: &[Request]) -> Result<(), Error> {
        Ok(())
    }

    fn receive(&mut self, _: &mut Answer) -> Result<(), Error> {
        Ok(())
    }
}
