use std::fmt::Debug;
use std::fmt::Display;
use std::str::FromStr;
use std::time::Instant;
use std::time::SystemTime;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_spdm::*;

constants! {
    doe::DISCOVERY: doe::Protocol;
    doe::SPDM: doe::Protocol;
    doe::SECURED_SPDM: doe::Protocol;
    doe::TABLE_ACCESS: doe::Protocol;
    doe::HEADER_SIZE: usize;
    doe::MAX_OBJECT: usize;
    ide::Key::IV_PREFIX: [u8; 4];
    MAX_MESSAGE: usize;
    Refusal::INVALID: Refusal;
    Refusal::UNEXPECTED: Refusal;
    Refusal::DECRYPT: Refusal;
    Refusal::UNSUPPORTED: Refusal;
    Refusal::SESSION_LIMIT: Refusal;
    Refusal::SESSION_REQUIRED: Refusal;
    Refusal::RESPONSE_TOO_LARGE: Refusal;
    Refusal::REQUEST_TOO_LARGE: Refusal;
    Refusal::VERSION_MISMATCH: Refusal;
    MAX_FILE: usize;
}

structs! {
    doe::Protocol { 0: u16, 1: u8 }
    ide::Key { bytes: [u8; 32], counter: u64 }
    Identity {}
    Measurement { index: u8 }
    Connection {}
    Session {}
    Responder {}
    Refusal { 0: u8 }
    Chain {}
    PublicKey {}
}

enums! {
    ide::Direction { Receive, Transmit }
    Error { Chain { 0: ChainError }, Refused { code: u8, refusal: Refusal }, Lacks { 0: &'static str
        }, Unproven { 0: &'static str }, Tampered, Malformed }
    ChainError { Unreadable { 0: String }, Expired { 0: String, 1: String }, NotYetValid {
        0: String, 1: String }, WronglySigned { 0: String }, Unfit { 0: String, 1: String },
        Untrusted { 0: String }, OtherKey { found: PublicKey, trusted: PublicKey } }
    Trust { Key { 0: PublicKey }, Roots { 0: Vec<Vec<u8>> } }
}

traits! {
    doe::Protocol: Copy, Debug, Eq;
    ide::Direction: Copy, Debug, Eq;
    ide::Key: Clone;
    Error: std::error::Error, From<ChainError>;
    Identity: Clone;
    Measurement: Clone, Debug, Eq;
    Refusal: Copy, Debug, Eq, Display;
    ChainError: std::error::Error, From<x509_cert::der::Error>;
    PublicKey: Copy, Debug, Default, Eq, Serialize, DeserializeOwned, Display, FromStr;
    Trust: Clone, Debug, Eq, Serialize, DeserializeOwned;
}

const_functions! {
    Connection::chain(this: &Connection) -> &Chain;
    Chain::public(this: &Chain) -> PublicKey;
}

functions! {
    doe::wrap(protocol: doe::Protocol, payload: &[u8]) -> Vec<u8>;
    doe::length(header: [u8; 8]) -> usize;
    doe::unwrap(object: &[u8]) -> Option<(doe::Protocol, &[u8])>;
    doe::discover(protocols: &[doe::Protocol], request: &[u8]) -> Option<Vec<u8>>;
    ide::Key::generate() -> ide::Key;
    Identity::generate() -> Result<Identity, ChainError>;
    Identity::is_generated_root(file: &[u8]) -> bool;
    Identity::from_files(key: &[u8], files: &[Vec<u8>], now: SystemTime) -> Result<Identity,
        ChainError>;
    Identity::measuring(this: Identity, measurements: Vec<Measurement>) -> Identity;
    Identity::chain(this: &Identity) -> &Chain;
    Identity::public(this: &Identity) -> PublicKey;
    Measurement::of_firmware(index: u8, program: &[u8]) -> Measurement;
    Measurement::of_configuration(index: u8, text: &str) -> Measurement;
    Measurement::of_version(index: u8, text: &str) -> Measurement;
    Measurement::kind(this: &Measurement) -> &'static str;
    Measurement::value(this: &Measurement) -> String;
    Connection::open(transport: &mut Ours, trust: &Trust, now: SystemTime, has_heartbeat: bool)
        -> Result<Connection, Error>;
    Connection::challenge(this: &mut Connection, transport: &mut Ours) -> Result<(),
        Error>;
    Connection::measurements(this: &Connection, transport: &mut Ours) -> Result<Vec<Measurement>,
        Error>;
    Session::open(transport: &mut Ours, connection: &Connection) -> Result<Session,
        Error>;
    Session::exchange(this: &mut Session, transport: &mut Ours, request: &[u8]) -> Result<Vec<u8>,
        Error>;
    Session::measurements(this: &mut Session, transport: &mut Ours) -> Result<Vec<Measurement>,
        Error>;
    Session::heartbeat(this: &mut Session, transport: &mut Ours) -> Result<(), Error>;
    Session::update_keys(this: &mut Session, transport: &mut Ours) -> Result<(),
        Error>;
    Session::end(this: Session, transport: &mut Ours) -> Result<(), Error>;
    Session::query_port(this: &mut Session, transport: &mut Ours) -> Result<(), Error>;
    Session::key_port(this: &mut Session, transport: &mut Ours) -> Result<[ide::Key; 2],
        Error>;
    Responder::new(identity: Identity) -> Responder;
    Responder::with_port(identity: Identity) -> Responder;
    Responder::take_key_change(this: &mut Responder, direction: ide::Direction)
        -> Option<Option<ide::Key>>;
    Responder::serve(this: &mut Responder, object: &[u8], now: Instant) -> Option<Vec<u8>>;
    Responder::answer(this: &mut Responder, protocol: doe::Protocol, payload: &[u8], now: Instant)
        -> Option<Vec<u8>>;
    Chain::subject(this: &Chain) -> String;
    Chain::root(this: &Chain) -> String;
    Chain::first_in_pem(this: &Chain) -> Result<String, ChainError>;
    Chain::digest(this: &Chain) -> String;
    Trust::parse(file: &[u8]) -> Result<Trust, ChainError>;
    Trust::to_bytes(this: &Trust) -> Vec<u8>;
    Trust::check(this: &Trust, chain: &Chain, now: SystemTime) -> Result<(), ChainError>;
}

/// A type and one method are enough to implement the trait.
struct Ours;

impl Transport for Ours {
    type Error = Error;

    fn exchange(&mut self, _: &[u8]) -> Result<Vec<u8>, Error> {
        Ok(Vec::new())
    }
}
