//! Begins sessions, brings each its records, and ends them.

use std::time::Instant;

use super::session::{Session, heartbeat_period};
use super::{Responder, Response};
use crate::schedule::Secret;
use crate::secured::SessionId;
use crate::suite::{Ephemeral, HASH_SIZE, Purpose, SHARE_SIZE, SIGNATURE_SIZE, nonce};
use crate::wire::{NONCE_SIZE, Reader, Refusal, code, counted, require, response};
use crate::{doe, ide, opaque};

const MAX_SESSIONS: usize = 8;
const MAX_OPAQUE_DATA: usize = 1024;

impl Responder {
    pub(super) fn key_exchange(
        &mut self,
        [summary, slot]: [u8; 2],
        mut fields: Reader<'_>,
        now: Instant,
    ) -> Response {
        if !self.connection.has_sessions {
            return Err(Refusal::UNSUPPORTED);
        }
        let ([their_low, their_high, _, _], _) = (fields.array()?, fields.bytes(NONCE_SIZE)?);
        let (their_share, offer) = (fields.bytes(SHARE_SIZE)?, fields.counted()?);
        let (request, summary) = (fields.end()?, self.summary(summary)?);
        require(slot == 0 && offer.len() <= MAX_OPAQUE_DATA)?;
        let selection = counted(&opaque::select(offer)?);
        if self.sessions.len() == MAX_SESSIONS {
            return Err(Refusal::SESSION_LIMIT);
        }
        let ([low, high], ephemeral) = (self.unused_number(), Ephemeral::generate());
        let (connection, share) = (&mut self.connection, ephemeral.share());
        let secret = Secret::of_handshake(&ephemeral.agree(their_share)?);
        let ours: [&[u8]; 5] = [&[low, high, 0, 0], &nonce(), &share, &summary, &selection];
        let period = heartbeat_period(connection.capabilities);
        let mut response = response(code::KEY_EXCHANGE, [period, 0], &ours);
        connection.check_fits(response.len() + SIGNATURE_SIZE + HASH_SIZE)?;

        let transcript =
            connection.negotiation.and(&[&self.identity.chain.digest, request, &response]);
        let signature = transcript.sign(Purpose::KEY_EXCHANGE, &self.identity.key);
        let (id, transcript) = ([their_low, their_high, low, high], transcript.and(&[&signature]));
        let (session, proof) =
            Session::begin(id, secret, &transcript, connection.capabilities, now);
        self.sessions.push(session);
        response.extend(signature.into_iter().chain(proof));
        Ok(response)
    }

    /// Our half of a session's ID.
    fn unused_number(&mut self) -> [u8; 2] {
        loop {
            self.sessions_begun = self.sessions_begun.wrapping_add(1);
            let number = self.sessions_begun.to_le_bytes();
            if number != [0; 2] && !self.sessions.iter().any(|it| it.id.ends_with(&number)) {
                return number;
            }
        }
    }

    /// The object that answers a record. With no such session, the error goes in the clear.
    pub(super) fn respond_in_session(&mut self, record: &[u8], now: Instant) -> Vec<u8> {
        let Some(index) = self.sessions.iter().position(|it| record.starts_with(&it.id)) else {
            return doe::wrap(doe::SPDM, &self.refuse(&[], Refusal::DECRYPT));
        };
        let mut session = self.sessions.swap_remove(index);
        let response = match session.open(record, now) {
            Some(request) => self.respond(&request, Some(&mut session), now),
            None => self.refuse(&[], Refusal::DECRYPT),
        };
        let record = session.seal(&response);
        self.sessions.push(session);
        self.end_sessions(Session::is_over);
        doe::wrap(doe::SECURED_SPDM, &record)
    }

    pub(super) fn end_sessions(&mut self, ends: impl Fn(&Session) -> bool) {
        if let Some(port) = &mut self.port {
            self.sessions.iter().filter(|it| ends(it)).for_each(|it| port.forget(it.id));
        }
        self.sessions.retain(|session| !ends(session));
    }

    pub(super) fn manage_keys(
        &mut self,
        mut fields: Reader<'_>,
        session: Option<SessionId>,
    ) -> Response {
        let (Some(object), Some(port)) = (ide::unwrap(&mut fields)?, &mut self.port) else {
            return Err(Refusal::UNSUPPORTED);
        };
        let answer = port.answer(session.ok_or(Refusal::SESSION_REQUIRED)?, object)?;
        Ok(response(code::VENDOR_DEFINED, [0, 0], &[&ide::wrap(&answer)]))
    }
}
