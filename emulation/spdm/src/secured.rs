//! Secured messages (DSP0277). Over DOE their numbers do not travel, and nothing pads them.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

use crate::schedule::{Both, Secret};
use crate::wire::{Reader, counted};

const TAG_SIZE: usize = 16;

/// The requester's two bytes, and then the responder's.
pub(crate) type SessionId = [u8; 4];

/// One direction of a session.
pub(crate) struct Records {
    session: SessionId,
    pub(crate) secret: Secret,
    cipher: Aes256Gcm,
    iv: [u8; 12],
    sequence: u64,
}

impl Records {
    fn new(session: SessionId, secret: Secret) -> Self {
        let cipher = Aes256Gcm::new(&secret.expand::<32>("key", &[]).into());
        Self { session, cipher, iv: secret.expand("iv", &[]), secret, sequence: 0 }
    }

    pub(crate) fn both(
        session: SessionId,
        Both { requests, responses }: Both<Secret>,
    ) -> Both<Self> {
        Both { requests: Self::new(session, requests), responses: Self::new(session, responses) }
    }

    pub(crate) fn update_key(&mut self) {
        *self = Self::new(self.session, self.secret.next());
    }

    fn next_nonce(&mut self) -> [u8; 12] {
        let mut nonce = self.iv;
        nonce.iter_mut().zip(self.sequence.to_le_bytes()).for_each(|(byte, count)| *byte ^= count);
        self.sequence += 1;
        nonce
    }

    pub(crate) fn seal(&mut self, message: &[u8]) -> Vec<u8> {
        let (mut body, nonce) = (counted(message), self.next_nonce());
        let header = [&self.session[..], &((body.len() + TAG_SIZE) as u16).to_le_bytes()].concat();
        let sealed = self.cipher.encrypt_in_place(&nonce.into(), &header, &mut body);
        sealed.expect("a message is far shorter than GCM's limit");
        [header, body].concat()
    }

    /// The message in a record, if that is the next one and unchanged.
    pub(crate) fn open(&mut self, record: &[u8]) -> Option<Vec<u8>> {
        let (mut fields, nonce) = (Reader::new(record), self.next_nonce());
        let mut body =
            fields.bytes(size_of::<SessionId>()).and_then(|_| fields.counted()).ok()?.to_vec();
        let whole = fields.end().ok()?;
        self.cipher
            .decrypt_in_place(&nonce.into(), &whole[..whole.len() - body.len()], &mut body)
            .ok()?;
        Reader::new(&body).counted().ok().map(Vec::from)
    }
}
