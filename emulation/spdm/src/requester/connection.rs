//! A device whose certificates hold, and what can be asked of it in the clear.

use std::time::SystemTime;

use super::transport::{Transport, ask, read_measurements};
use crate::error::Error;
use crate::measurement::Measurement;
use crate::suite::{HASH_SIZE, Hash, Purpose, SIGNATURE_SIZE, Transcript, nonce};
use crate::wire::algorithm::{
    DMTF_MEASUREMENTS, ECDSA_P384, OPAQUE_FORMAT_1, PLAIN_TABLE, SHA_384, TABLES,
};
use crate::wire::capability::{CERT, CHAL, HBEAT, KEY_UPD, SESSIONS, SIGNED_MEASUREMENTS};
use crate::wire::{
    ALL_MEASUREMENTS, MAX_MESSAGE, NONCE_SIZE, Reader, V1_0, V1_2, code, request, require,
};
use crate::x509::{Chain, Trust};

/// A device that has shown a trusted chain. It has yet to prove that it holds the chain's key:
/// [`Self::challenge`], [`Self::measurements`] and a [`Session`](crate::Session) each make it.
pub struct Connection {
    pub(super) negotiation: Transcript,
    /// What a challenge's signature must cover.
    certificates: Transcript,
    pub(super) chain: Chain,
}

fn offers(holds: bool, what: &'static str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Lacks(what)) }
}

/// Asks, and adds both messages to a transcript.
fn ask_on_record<T: Transport, R>(
    transport: &mut T,
    transcript: &mut Transcript,
    request: &[u8],
    read: impl FnOnce([u8; 2], &mut Reader<'_>) -> Result<R, Error>,
) -> Result<R, T::Error> {
    ask(transport, request, |parameters, fields| {
        read(parameters, fields).inspect(|_| transcript.add(&[request, fields.so_far()]))
    })
}

fn negotiate<T: Transport>(transport: &mut T, flags: u32) -> Result<Transcript, T::Error> {
    let mut transcript = Transcript::default();
    ask_on_record(transport, &mut transcript, &[V1_0, code::GET_VERSION, 0, 0], |_, fields| {
        let [_, count] = fields.array()?;
        offers(fields.bytes(2 * usize::from(count))?.chunks(2).any(|it| it[1] == V1_2), "SPDM 1.2")
    })?;

    let ours = [0, flags, MAX_MESSAGE as u32, MAX_MESSAGE as u32].map(u32::to_le_bytes);
    let capabilities = request(code::GET_CAPABILITIES, [0, 0], &[ours.as_flattened()]);
    ask_on_record(transport, &mut transcript, &capabilities, |_, fields| {
        let (_, theirs, _) = (fields.u32()?, fields.u32()?, fields.bytes(8)?);
        let needed = flags | CERT | CHAL | SIGNED_MEASUREMENTS;
        offers(theirs & needed == needed, "certificates, signed measurements and sessions")
    })?;

    let tables =
        TABLES.map(|(kind, bit)| [[kind, PLAIN_TABLE], bit.to_le_bytes()].concat()).concat();
    let (formats, suite) =
        ([DMTF_MEASUREMENTS, OPAQUE_FORMAT_1], [ECDSA_P384, SHA_384].map(u32::to_le_bytes));
    let length = (32 + tables.len() as u16).to_le_bytes();
    let ours: [&[u8]; 5] = [&length, &formats, suite.as_flattened(), &[0; 16], &tables];
    let algorithms = request(code::NEGOTIATE_ALGORITHMS, [TABLES.len() as u8, 0], &ours);
    ask_on_record(transport, &mut transcript, &algorithms, |[table_count, _], fields| {
        let (length, their_formats, _) = (fields.u16()?, fields.array()?, fields.u32()?);
        let (their_suite, _) = (fields.bytes(8)?, fields.bytes(16)?);
        let chosen = fields.bytes(4 * usize::from(table_count))?;
        require(usize::from(length) == fields.so_far().len())?;
        let has_tables = tables.chunks(4).all(|ours| chosen.chunks(4).any(|it| it == ours));
        let has_all = has_tables && their_formats == formats && their_suite == suite.as_flattened();
        offers(has_all, "P-384 with SHA-384 and AES-256-GCM")
    })?;
    Ok(transcript)
}

/// The chain in slot 0, and the digest that the device gives for it.
fn fetch_chain<T: Transport>(
    transport: &mut T,
    transcript: &mut Transcript,
) -> Result<(Vec<u8>, Hash), T::Error> {
    let digests = request(code::GET_DIGESTS, [0, 0], &[]);
    let digest = ask_on_record(transport, transcript, &digests, |[_, slots], fields| {
        offers(slots & 1 == 1, "a chain in slot 0")?;
        let first = fields.array()?;
        fields.bytes(HASH_SIZE * (slots.count_ones() as usize - 1))?;
        Ok(first)
    })?;
    let (mut bytes, mut left) = (Vec::new(), u16::MAX);
    while left > 0 {
        let range = [bytes.len() as u16, left.min(MAX_MESSAGE as u16 - 8)].map(u16::to_le_bytes);
        let next = request(code::GET_CERTIFICATE, [0, 0], &[range.as_flattened()]);
        ask_on_record(transport, transcript, &next, |_, fields| {
            let (part, after) = (fields.u16()?, fields.u16()?);
            // What is left shrinks each time, so no device can keep this up.
            require(part > 0 && part.checked_add(after).is_some_and(|rest| rest <= left))?;
            bytes.extend(fields.bytes(part.into())?);
            left = after;
            Ok(())
        })?;
    }
    Ok((bytes, digest))
}

impl Connection {
    /// Agrees on the suite, and checks the device's chain as of `now`.
    ///
    /// A host that `has_heartbeat` must send one in each period that a session names, or lose it.
    pub fn open<T: Transport>(
        transport: &mut T,
        trust: &Trust,
        now: SystemTime,
        has_heartbeat: bool,
    ) -> Result<Self, T::Error> {
        let negotiation =
            negotiate(transport, SESSIONS | KEY_UPD | if has_heartbeat { HBEAT } else { 0 })?;
        let mut certificates = negotiation.clone();
        let (bytes, digest) = fetch_chain(transport, &mut certificates)?;
        let chain = Chain::from_bytes(&bytes).map_err(Error::from)?;
        trust.check(&chain, now).map_err(Error::from)?;
        if chain.digest != digest {
            return Err(Error::Unproven("the chain's digest").into());
        }
        Ok(Self { negotiation, certificates, chain })
    }

    /// The device's certificates.
    pub const fn chain(&self) -> &Chain {
        &self.chain
    }

    /// Checks the signature that comes next, over `before` and the response so far.
    pub(super) fn check_signature(
        &self,
        before: &Transcript,
        purpose: Purpose,
        fields: &mut Reader<'_>,
    ) -> Result<(), Error> {
        let (signed, signature) = (before.and(&[fields.so_far()]), fields.bytes(SIGNATURE_SIZE)?);
        let is_signed = signed.is_signed(purpose, &self.chain.key, signature);
        is_signed.then_some(()).ok_or(Error::Unproven("the device's signature"))
    }

    /// Has the device sign a nonce and all that has been said. It must be the first request.
    pub fn challenge<T: Transport>(&mut self, transport: &mut T) -> Result<(), T::Error> {
        let challenge = request(code::CHALLENGE, [0, 0], &[&nonce()]);
        let before = std::mem::replace(&mut self.certificates, self.negotiation.clone());
        ask(transport, &challenge, |[slot, _], fields| {
            let (digest, _, _) = (fields.array()?, fields.bytes(NONCE_SIZE)?, fields.counted()?);
            require(slot & 0xf == 0 && digest == self.chain.digest)?;
            self.check_signature(&before.and(&[&challenge]), Purpose::CHALLENGE, fields)
        })
    }

    /// All measurements, signed with a nonce of ours.
    pub fn measurements<T: Transport>(
        &self,
        transport: &mut T,
    ) -> Result<Vec<Measurement>, T::Error> {
        let signed = request(code::GET_MEASUREMENTS, [1, ALL_MEASUREMENTS], &[&nonce(), &[0]]);
        ask(transport, &signed, |_, fields| {
            let all = read_measurements(fields)?;
            self.check_signature(&self.negotiation.and(&[&signed]), Purpose::MEASUREMENTS, fields)?;
            Ok(all)
        })
    }
}
