//! Attestation: a Noise NX handshake, in which the device proves that it holds its identity key.

use std::io::{Read, Write};

use snow::{Builder, HandshakeState};

use crate::cipher::Direction;
use crate::key::KEY_SIZE;
use crate::{Error, PublicKey};

/// The first bytes from an engine. No vfio-user message starts so, which lets one socket serve both.
pub const GREETING: [u8; 8] = *b"TOLEOLK1";

/// The host's ephemeral key.
const FIRST_MESSAGE: usize = KEY_SIZE;
/// The device's ephemeral key, its identity with a tag, and a closing tag.
const SECOND_MESSAGE: usize = 2 * KEY_SIZE + 32;

fn builder<'a>() -> Result<Builder<'a>, snow::Error> {
    Builder::new("Noise_NX_25519_ChaChaPoly_SHA256".parse()?).prologue(&GREETING)
}

fn public_key(bytes: &[u8]) -> Result<PublicKey, Error> {
    bytes.try_into().map(PublicKey).map_err(|_| Error::Malformed)
}

/// A device's attestation key. The private half never leaves the device's process.
pub struct Identity {
    private: Vec<u8>,
    public: PublicKey,
}

impl Identity {
    /// A new identity.
    pub fn generate() -> Result<Self, Error> {
        let pair = builder()?.generate_keypair()?;
        Ok(Self { public: public_key(&pair.public)?, private: pair.private })
    }

    /// The key that a host must trust.
    pub const fn public(&self) -> PublicKey {
        self.public
    }
}

/// The two directions of one connection.
pub(crate) struct Keys {
    pub(crate) to_device: Direction,
    pub(crate) to_host: Direction,
}

fn split(mut handshake: HandshakeState) -> Keys {
    let (to_device, to_host) = handshake.dangerously_get_raw_split();
    Keys { to_device: Direction::new(to_device), to_host: Direction::new(to_host) }
}

fn send(handshake: &mut HandshakeState, mut stream: impl Write) -> Result<(), Error> {
    let mut message = [0; 2 * SECOND_MESSAGE];
    let length = handshake.write_message(&[], &mut message)?;
    Ok(stream.write_all(&message[..length])?)
}

fn receive<const SIZE: usize>(
    handshake: &mut HandshakeState,
    mut stream: impl Read,
) -> Result<(), Error> {
    let mut message = [0; SIZE];
    stream.read_exact(&mut message)?;
    handshake.read_message(&message, &mut [])?;
    Ok(())
}

/// The host's side.
pub(crate) fn challenge(mut stream: impl Read + Write, trusted: PublicKey) -> Result<Keys, Error> {
    let mut handshake = builder()?.build_initiator()?;
    send(&mut handshake, &mut stream)?;
    receive::<SECOND_MESSAGE>(&mut handshake, &mut stream)?;
    let found = public_key(handshake.get_remote_static().unwrap_or_default())?;
    if found == trusted { Ok(split(handshake)) } else { Err(Error::Untrusted { found, trusted }) }
}

/// The device's side.
pub(crate) fn respond(mut stream: impl Read + Write, identity: &Identity) -> Result<Keys, Error> {
    let mut handshake = builder()?.local_private_key(&identity.private)?.build_responder()?;
    receive::<FIRST_MESSAGE>(&mut handshake, &mut stream)?;
    send(&mut handshake, &mut stream)?;
    Ok(split(handshake))
}
