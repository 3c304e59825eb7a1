//! A session with a device that has proved its identity.

use super::connection::Connection;
use super::transport::{Transport, ask, carry, read_measurements, read_response};
use crate::error::Error;
use crate::ide::{self, Direction, Key};
use crate::measurement::Measurement;
use crate::schedule::{Both, Secret};
use crate::secured::Records;
use crate::suite::{Ephemeral, HASH_SIZE, Purpose, SHARE_SIZE, nonce};
use crate::wire::{
    ALL_MEASUREMENTS, NONCE_SIZE, Reader, Refusal, code, counted, request, require, update,
};
use crate::{doe, opaque};

/// Our half of every session's ID. The device's half tells them apart.
const NUMBER: [u8; 2] = [1, 0];

/// Every message in it is encrypted, and comes from the holder of the chain's key.
pub struct Session {
    records: Both<Records>,
    has_queried: bool,
}

impl Session {
    /// Exchanges keys, and finishes the handshake.
    pub fn open<T: Transport>(
        transport: &mut T,
        connection: &Connection,
    ) -> Result<Self, T::Error> {
        let ephemeral = Ephemeral::generate();
        let ours: [&[u8]; 5] =
            [&NUMBER, &[0; 2], &nonce(), &ephemeral.share(), &counted(&opaque::offer())];
        let exchange = request(code::KEY_EXCHANGE, [0, 0], &ours);
        let before = connection.negotiation.and(&[&connection.chain.digest, &exchange]);
        let (id, secret, records, mut transcript) = ask(transport, &exchange, |_, fields| {
            let ([low, high, wants_our_identity, _], _) =
                (fields.array()?, fields.bytes(NONCE_SIZE)?);
            let (share, selection) = (fields.bytes(SHARE_SIZE)?, fields.counted()?);
            connection.check_signature(&before, Purpose::KEY_EXCHANGE, fields)?;
            require(wants_our_identity == 0)?;
            opaque::check_selection(selection)?;
            let (id, signed) = ([NUMBER[0], NUMBER[1], low, high], before.and(&[fields.so_far()]));
            let secret = Secret::of_handshake(&ephemeral.agree(share)?);
            let (records, proof) =
                (Records::both(id, secret.for_handshake(&signed)), fields.bytes(HASH_SIZE)?);
            if !records.responses.secret.is_proof(&signed, proof) {
                return Err(Error::Unproven("the device's proof of the session's key"));
            }
            Ok((id, secret, records, signed.and(&[proof])))
        })?;

        let mut finish = request(code::FINISH, [0, 0], &[]);
        finish.extend(records.requests.secret.proof(&transcript.and(&[&finish])));
        Self { records, has_queried: false }.ask(transport, &finish, |_, fields| {
            transcript.add(&[&finish, fields.so_far()]);
            Ok(())
        })?;
        Ok(Self { records: Records::both(id, secret.for_data(&transcript)), has_queried: false })
    }

    /// Sends any message, and returns the device's, be that an ERROR.
    pub fn exchange<T: Transport>(
        &mut self,
        transport: &mut T,
        request: &[u8],
    ) -> Result<Vec<u8>, T::Error> {
        let (protocol, record) =
            carry(transport, doe::SECURED_SPDM, &self.records.requests.seal(request))?;
        let response =
            self.records.responses.open(&record).filter(|_| protocol == doe::SECURED_SPDM);
        Ok(response.ok_or(Error::Tampered)?)
    }

    fn ask<T: Transport, R>(
        &mut self,
        transport: &mut T,
        request: &[u8],
        read: impl FnOnce([u8; 2], &mut Reader<'_>) -> Result<R, Error>,
    ) -> Result<R, T::Error> {
        match read_response(request, &self.exchange(transport, request)?, read) {
            Err(Error::Refused { refusal: Refusal::DECRYPT, .. }) => Err(Error::Tampered.into()),
            result => Ok(result?),
        }
    }

    /// All measurements. The session vouches for them, so they need no signature.
    pub fn measurements<T: Transport>(
        &mut self,
        transport: &mut T,
    ) -> Result<Vec<Measurement>, T::Error> {
        let all = request(code::GET_MEASUREMENTS, [0, ALL_MEASUREMENTS], &[]);
        self.ask(transport, &all, |_, fields| Ok(read_measurements(fields)?))
    }

    /// Says that the host is still there.
    pub fn heartbeat<T: Transport>(&mut self, transport: &mut T) -> Result<(), T::Error> {
        self.ask(transport, &request(code::HEARTBEAT, [0, 0], &[]), |_, _| Ok(()))
    }

    /// Replaces the session's own keys, in both directions.
    pub fn update_keys<T: Transport>(&mut self, transport: &mut T) -> Result<(), T::Error> {
        // The acknowledgement comes under the new key.
        self.records.responses.update_key();
        self.key_update(transport, update::ALL_KEYS)?;
        self.records.requests.update_key();
        self.key_update(transport, update::VERIFY)
    }

    fn key_update<T: Transport>(
        &mut self,
        transport: &mut T,
        operation: u8,
    ) -> Result<(), T::Error> {
        let ours = [operation, nonce()[0]];
        self.ask(transport, &request(code::KEY_UPDATE, ours, &[]), |theirs, _| {
            Ok(require(theirs == ours)?)
        })
    }

    /// Ends the session, and with it the port's keys.
    pub fn end<T: Transport>(mut self, transport: &mut T) -> Result<(), T::Error> {
        self.ask(transport, &request(code::END_SESSION, [0, 0], &[]), |_, _| Ok(()))
    }

    /// Sends an object of CXL_IDE_KM. Its answer must be of this kind.
    fn manage<T: Transport>(
        &mut self,
        transport: &mut T,
        object: &[u8],
        kind: u8,
    ) -> Result<Vec<u8>, T::Error> {
        self.ask(
            transport,
            &request(code::VENDOR_DEFINED, [0, 0], &[&ide::wrap(object)]),
            |_, fields| {
                let answer = ide::unwrap(fields)?.filter(|it| it.len() >= 7 && it[0] == kind);
                answer.map(Vec::from).ok_or(Error::Malformed)
            },
        )
    }

    /// Checks that the device has a port 0 for CXL IDE. [`Self::key_port`] does so if need be.
    pub fn query_port<T: Transport>(&mut self, transport: &mut T) -> Result<(), T::Error> {
        if !ide::is_description(&self.manage(transport, &[ide::QUERY, 0, 0], ide::QUERY_RESP)?) {
            return Err(Error::Lacks("version 1 of the CXL IDE capability").into());
        }
        self.has_queried = true;
        Ok(())
    }

    /// Gives that port new keys and puts them to use, with the default IV and in containment mode.
    /// Returns the key with which it receives, and the one with which it transmits.
    pub fn key_port<T: Transport>(&mut self, transport: &mut T) -> Result<[Key; 2], T::Error> {
        if !self.has_queried {
            self.query_port(transport)?;
        }
        let keys = [Direction::Receive, Direction::Transmit].map(|it| (it, Key::generate()));
        for (direction, key) in &keys {
            let program =
                [ide::about(ide::KEY_PROG, *direction, ide::OPTION), key.to_wire()].concat();
            if self.manage(transport, &program, ide::KP_ACK)?[4] != 0 {
                return Err(Error::Lacks("a port that takes our keys").into());
            }
        }
        for (direction, _) in &keys {
            self.manage(
                transport,
                &ide::about(ide::K_SET_GO, *direction, ide::OPTION),
                ide::K_GOSTOP_ACK,
            )?;
        }
        Ok(keys.map(|(_, key)| key))
    }
}
