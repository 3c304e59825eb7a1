//! A session's secrets (DSP0274 1.2, section 12). None can be printed.

use hkdf::Hkdf;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha384;

use crate::suite::{HASH_SIZE, Hash, Transcript};

const ZEROS: Hash = [0; HASH_SIZE];

#[derive(Clone)]
pub(crate) struct Secret(Hash);

/// Something for the requests, and something for the responses.
pub(crate) struct Both<T> {
    pub(crate) requests: T,
    pub(crate) responses: T,
}

impl Secret {
    /// The handshake's secret, from that of the key exchange.
    pub(crate) fn of_handshake(shared: &[u8]) -> Self {
        Self::extract(&ZEROS, shared)
    }

    fn extract(salt: &Hash, material: &[u8]) -> Self {
        Self(Hkdf::<Sha384>::extract(Some(salt), material).0.into())
    }

    pub(crate) fn expand<const N: usize>(&self, label: &str, context: &[u8]) -> [u8; N] {
        let info = [&(N as u16).to_le_bytes()[..], b"spdm1.2 ", label.as_bytes(), context];
        let (hkdf, mut output) = (Hkdf::<Sha384>::from_prk(&self.0), [0; N]);
        let expanded =
            hkdf.expect("a secret has a hash's size").expand_multi_info(&info, &mut output);
        expanded.expect("no output is longer than a hash");
        output
    }

    fn for_both(&self, phase: &str, transcript: &Transcript) -> Both<Self> {
        let derive = |side| Self(self.expand(&format!("{side} {phase} data"), &transcript.hash()));
        Both { requests: derive("req"), responses: derive("rsp") }
    }

    /// From the handshake's secret, and all up to the responder's signature.
    pub(crate) fn for_handshake(&self, transcript: &Transcript) -> Both<Self> {
        self.for_both("hs", transcript)
    }

    /// From the handshake's secret, and all of the handshake.
    pub(crate) fn for_data(&self, transcript: &Transcript) -> Both<Self> {
        Self::extract(&self.expand("derived", &[]), &ZEROS).for_both("app", transcript)
    }

    /// What KEY_UPDATE makes of it.
    #[must_use]
    pub(crate) fn next(&self) -> Self {
        Self(self.expand("traffic upd", &[]))
    }

    fn finished(&self, transcript: &Transcript) -> Hmac<Sha384> {
        let mac = Hmac::new_from_slice(&self.expand::<HASH_SIZE>("finished", &[]));
        mac.expect("HMAC takes any key").chain_update(transcript.hash())
    }

    /// One end's proof that it has this secret and saw this handshake.
    pub(crate) fn proof(&self, transcript: &Transcript) -> Hash {
        self.finished(transcript).finalize().into_bytes().into()
    }

    pub(crate) fn is_proof(&self, transcript: &Transcript, proof: &[u8]) -> bool {
        self.finished(transcript).verify_slice(proof).is_ok()
    }
}
