//! The device's side. Whatever it is sent, it answers with a response or with SPDM's error.

mod attestation;
mod negotiation;
mod session;
mod sessions;

use std::time::Instant;

use self::session::Session;
use crate::doe::{self, Protocol};
use crate::ide::{Direction, Key, Port};
use crate::identity::Identity;
use crate::suite::Transcript;
use crate::wire::{MAX_MESSAGE, Reader, Refusal, V1_0, V1_2, code};

type Response = Result<Vec<u8>, Refusal>;

/// The last step of the negotiation that is done.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    #[default]
    None,
    Version,
    Capabilities,
    Algorithms,
    Challenged,
}

/// All that GET_VERSION starts afresh, but for the sessions.
#[derive(Default)]
struct Connection {
    stage: Stage,
    capabilities: u32,
    transfer_size: usize,
    has_measurements: bool,
    has_sessions: bool,
    /// The negotiation, with which every other transcript starts.
    negotiation: Transcript,
    /// What the next CHALLENGE_AUTH signs, and the next MEASUREMENTS outside a session.
    certificates: Option<Transcript>,
    measurements: Option<Transcript>,
    /// The size of the response that did not fit.
    too_large: usize,
}

/// One requester's view of a device. Responders share nothing that a requester can change.
pub struct Responder {
    identity: Identity,
    connection: Connection,
    sessions: Vec<Session>,
    sessions_begun: u16,
    port: Option<Port>,
}

impl Responder {
    /// A responder that attests, and refuses CXL_IDE_KM.
    pub fn new(identity: Identity) -> Self {
        let (connection, sessions) = Default::default();
        Self { identity, connection, sessions, sessions_begun: 0, port: None }
    }

    /// One that also has a port, whose keys a session can program.
    pub fn with_port(identity: Identity) -> Self {
        Self { port: Some(Port::default()), ..Self::new(identity) }
    }

    /// If a direction's key has changed since the last call, the one that it has now.
    pub fn take_key_change(&mut self, direction: Direction) -> Option<Option<Key>> {
        self.port.as_mut()?.take_change(direction)
    }

    /// Answers a whole object, discovery included. `None` if it is none of ours.
    pub fn serve(&mut self, object: &[u8], now: Instant) -> Option<Vec<u8>> {
        match doe::unwrap(object)? {
            (doe::DISCOVERY, request) => {
                doe::discover(&[doe::DISCOVERY, doe::SPDM, doe::SECURED_SPDM], request)
            }
            (protocol, payload) => self.answer(protocol, payload, now),
        }
    }

    /// The object that answers an SPDM payload. `None` for another protocol.
    pub fn answer(&mut self, protocol: Protocol, payload: &[u8], now: Instant) -> Option<Vec<u8>> {
        self.end_sessions(|session| session.has_lapsed(now));
        match protocol {
            doe::SPDM => Some(doe::wrap(doe::SPDM, &self.respond(payload, None, now))),
            doe::SECURED_SPDM => Some(self.respond_in_session(payload, now)),
            _ => None,
        }
    }

    fn respond(
        &mut self,
        request: &[u8],
        mut session: Option<&mut Session>,
        now: Instant,
    ) -> Vec<u8> {
        let response = self.dispatch(request, session.as_deref_mut(), now);
        // Measurements are signed together only while nothing comes between them.
        if response.is_err() || request.get(1) != Some(&code::GET_MEASUREMENTS) {
            *session.map_or(&mut self.connection.measurements, |it| &mut it.measurements) = None;
        }
        response.unwrap_or_else(|refusal| self.refuse(request, refusal))
    }

    fn dispatch(
        &mut self,
        request: &[u8],
        session: Option<&mut Session>,
        now: Instant,
    ) -> Response {
        use code::{
            CHALLENGE, END_SESSION, FINISH, GET_CAPABILITIES, GET_CERTIFICATE, GET_DIGESTS,
            GET_MEASUREMENTS, GET_VERSION, HEARTBEAT, KEY_EXCHANGE, KEY_UPDATE,
            NEGOTIATE_ALGORITHMS, VENDOR_DEFINED,
        };
        if request.len() > MAX_MESSAGE {
            return Err(Refusal::REQUEST_TOO_LARGE);
        }
        let (parameters, fields) = Reader::after_header(request)?;
        let (code, stage) = (request[1], self.connection.stage);
        if request[0] != if code == GET_VERSION { V1_0 } else { V1_2 } {
            return Err(Refusal::VERSION_MISMATCH);
        }
        let is_in_order = match code {
            GET_VERSION => true,
            GET_CAPABILITIES => stage == Stage::Version,
            NEGOTIATE_ALGORITHMS => stage == Stage::Capabilities,
            GET_DIGESTS | GET_CERTIFICATE | CHALLENGE | GET_MEASUREMENTS | KEY_EXCHANGE
            | FINISH | HEARTBEAT | KEY_UPDATE | END_SESSION | VENDOR_DEFINED => {
                stage >= Stage::Algorithms
            }
            _ => return Err(Refusal::UNSUPPORTED),
        };
        if !is_in_order || session.as_ref().is_some_and(|it| it.is_open() == (code == FINISH)) {
            return Err(Refusal::UNEXPECTED);
        }
        // A requester that goes on unchallenged has given up the certificates' transcript.
        let goes_on = matches!(
            code,
            GET_MEASUREMENTS | KEY_EXCHANGE | FINISH | HEARTBEAT | KEY_UPDATE | END_SESSION
        );
        if goes_on && stage < Stage::Challenged {
            self.connection.certificates = None;
        }
        match (code, session) {
            (GET_VERSION, None) => self.version(&fields),
            (GET_CAPABILITIES, None) => self.connection.capabilities(fields),
            (NEGOTIATE_ALGORITHMS, None) => self.connection.algorithms(parameters[0], fields),
            (GET_DIGESTS, session) => self.digests(&fields, session.is_some()),
            (GET_CERTIFICATE, session) => {
                self.certificate(parameters[0], fields, session.is_some())
            }
            (CHALLENGE, None) => self.challenge(parameters, fields),
            (GET_MEASUREMENTS, session) => self.measurements(parameters, fields, session),
            (KEY_EXCHANGE, None) => self.key_exchange(parameters, fields, now),
            (FINISH, Some(session)) => session.finish(parameters[0], fields),
            (HEARTBEAT, Some(session)) => session.heartbeat(&fields),
            (KEY_UPDATE, Some(session)) => session.key_update(parameters, &fields),
            (END_SESSION, Some(session)) => session.end(&fields),
            (VENDOR_DEFINED, session) => self.manage_keys(fields, session.map(|it| it.id)),
            (_, None) => Err(Refusal::SESSION_REQUIRED),
            (_, Some(_)) => Err(Refusal::UNEXPECTED),
        }
    }

    /// An ERROR has version 1.0 until the requester has chosen another.
    fn refuse(&self, request: &[u8], refusal: Refusal) -> Vec<u8> {
        let (stage, code) = (self.connection.stage, request.get(1).copied().unwrap_or(0));
        let chooses =
            stage == Stage::Version && request.starts_with(&[V1_2, code::GET_CAPABILITIES]);
        let has_chosen = chooses || stage > Stage::Version && code != code::GET_VERSION;
        let data = if refusal == Refusal::UNSUPPORTED { code } else { 0 };
        let mut error = vec![if has_chosen { V1_2 } else { V1_0 }, code::ERROR, refusal.0, data];
        if refusal == Refusal::RESPONSE_TOO_LARGE {
            error.extend((self.connection.too_large as u32).to_le_bytes());
        }
        error
    }
}

impl Connection {
    /// Asked before a response of this size changes anything.
    fn check_fits(&mut self, size: usize) -> Result<(), Refusal> {
        self.too_large = size;
        if size <= self.transfer_size { Ok(()) } else { Err(Refusal::RESPONSE_TOO_LARGE) }
    }
}
