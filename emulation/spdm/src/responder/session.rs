//! One session, from its FINISH to its end.

use std::time::{Duration, Instant};

use crate::schedule::{Both, Secret};
use crate::secured::{Records, SessionId};
use crate::suite::{HASH_SIZE, Transcript};
use crate::wire::capability::{HBEAT, KEY_UPD};
use crate::wire::{Reader, Refusal, code, require, response, update};

/// Seconds between the heartbeats of a requester that has them.
const HEARTBEAT_PERIOD: u8 = 240;

enum Phase {
    Handshake(Secret, Box<Transcript>),
    /// The response to FINISH is still to go out under the handshake's keys.
    Finished(Both<Secret>),
    Open,
    /// A key has been updated, and not verified since.
    Updated,
    Over,
}

pub(super) struct Session {
    pub(super) id: SessionId,
    /// What the next MEASUREMENTS signs.
    pub(super) measurements: Option<Transcript>,
    records: Both<Records>,
    phase: Phase,
    capabilities: u32,
    last_heard: Instant,
}

/// Zero for a requester that has no heartbeat. Its sessions never lapse.
pub(super) fn heartbeat_period(capabilities: u32) -> u8 {
    if capabilities & HBEAT == 0 { 0 } else { HEARTBEAT_PERIOD }
}

impl Session {
    /// `transcript` ends with the responder's signature. Also returns the proof that follows that.
    pub(super) fn begin(
        id: SessionId,
        secret: Secret,
        transcript: &Transcript,
        capabilities: u32,
        now: Instant,
    ) -> (Self, [u8; HASH_SIZE]) {
        let records = Records::both(id, secret.for_handshake(transcript));
        let proof = records.responses.secret.proof(transcript);
        let phase = Phase::Handshake(secret, Box::new(transcript.and(&[&proof])));
        (Self { id, measurements: None, records, phase, capabilities, last_heard: now }, proof)
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open | Phase::Updated)
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self.phase, Phase::Over)
    }

    pub(super) fn has_lapsed(&self, now: Instant) -> bool {
        let period = Duration::from_secs(heartbeat_period(self.capabilities).into());
        !period.is_zero() && now.saturating_duration_since(self.last_heard) > 2 * period
    }

    /// The request in a record. One that does not decrypt ends the session.
    pub(super) fn open(&mut self, record: &[u8], now: Instant) -> Option<Vec<u8>> {
        self.last_heard = now;
        let request = self.records.requests.open(record);
        if request.is_none() {
            self.phase = Phase::Over;
        }
        request
    }

    pub(super) fn seal(&mut self, response: &[u8]) -> Vec<u8> {
        let record = self.records.responses.seal(response);
        self.phase = match std::mem::replace(&mut self.phase, Phase::Over) {
            Phase::Finished(secrets) => {
                self.records = Records::both(self.id, secrets);
                Phase::Open
            }
            other => other,
        };
        record
    }

    pub(super) fn finish(
        &mut self,
        is_signed: u8,
        mut fields: Reader<'_>,
    ) -> Result<Vec<u8>, Refusal> {
        let Phase::Handshake(secret, transcript) = &self.phase else {
            return Err(Refusal::UNEXPECTED);
        };
        // The requester was not asked to authenticate itself.
        require(is_signed & 1 == 0)?;
        let (transcript, proof) = (transcript.and(&[fields.so_far()]), fields.bytes(HASH_SIZE)?);
        fields.end()?;
        if !self.records.requests.secret.is_proof(&transcript, proof) {
            self.phase = Phase::Over;
            return Err(Refusal::DECRYPT);
        }
        let response = response(code::FINISH, [0, 0], &[]);
        self.phase = Phase::Finished(secret.for_data(&transcript.and(&[proof, &response])));
        Ok(response)
    }

    fn check_has(&self, capability: u32) -> Result<(), Refusal> {
        if self.capabilities & capability == 0 { Err(Refusal::UNSUPPORTED) } else { Ok(()) }
    }

    pub(super) fn heartbeat(&self, fields: &Reader<'_>) -> Result<Vec<u8>, Refusal> {
        self.check_has(HBEAT)?;
        fields.end()?;
        Ok(response(code::HEARTBEAT, [0, 0], &[]))
    }

    pub(super) fn key_update(
        &mut self,
        parameters: [u8; 2],
        fields: &Reader<'_>,
    ) -> Result<Vec<u8>, Refusal> {
        self.check_has(KEY_UPD)?;
        fields.end()?;
        match (parameters[0], &self.phase) {
            (operation @ (update::REQUEST_KEY | update::ALL_KEYS), Phase::Open) => {
                self.records.requests.update_key();
                if operation == update::ALL_KEYS {
                    self.records.responses.update_key();
                }
                self.phase = Phase::Updated;
            }
            (update::VERIFY, Phase::Updated) => self.phase = Phase::Open,
            _ => return Err(Refusal::INVALID),
        }
        Ok(response(code::KEY_UPDATE, parameters, &[]))
    }

    pub(super) fn end(&mut self, fields: &Reader<'_>) -> Result<Vec<u8>, Refusal> {
        fields.end()?;
        self.phase = Phase::Over;
        Ok(response(code::END_SESSION, [0, 0], &[]))
    }
}
