//! How SPDM uses P-384 and SHA-384.

use p384::ecdh::EphemeralSecret;
use p384::ecdsa::signature::{Signer, Verifier};
use p384::ecdsa::{Signature, SigningKey, VerifyingKey};
use p384::elliptic_curve::rand_core::{OsRng, RngCore};
use sha2::{Digest, Sha384};

use crate::wire::{Malformed, NONCE_SIZE};

pub(crate) const HASH_SIZE: usize = 48;
pub(crate) const SIGNATURE_SIZE: usize = 96;
/// Bytes in a point: both its coordinates.
pub(crate) const SHARE_SIZE: usize = 96;

pub(crate) type Hash = [u8; HASH_SIZE];

pub(crate) fn hash(bytes: &[u8]) -> Hash {
    Sha384::digest(bytes).into()
}

/// From the operating system.
pub(crate) fn random<const SIZE: usize>() -> [u8; SIZE] {
    let mut bytes = [0; SIZE];
    OsRng.fill_bytes(&mut bytes);
    bytes
}

pub(crate) fn nonce() -> [u8; NONCE_SIZE] {
    random()
}

/// Messages so far, as their hash.
#[derive(Clone, Default)]
pub(crate) struct Transcript(Sha384);

impl Transcript {
    pub(crate) fn add(&mut self, messages: &[&[u8]]) {
        messages.iter().for_each(|message| self.0.update(message));
    }

    #[must_use]
    pub(crate) fn and(&self, messages: &[&[u8]]) -> Self {
        let mut longer = self.clone();
        longer.add(messages);
        longer
    }

    pub(crate) fn hash(&self) -> Hash {
        self.0.clone().finalize().into()
    }

    /// What is signed for a response: the version and the purpose in 100 bytes, and then the hash.
    fn statement(&self, purpose: Purpose) -> Vec<u8> {
        let context = format!("responder-{} signing", purpose.0);
        [format!("{}{context:\0>36}", "dmtf-spdm-v1.2.*".repeat(4)).as_bytes(), &self.hash()]
            .concat()
    }

    pub(crate) fn sign(&self, purpose: Purpose, key: &SigningKey) -> Vec<u8> {
        let signature: Signature = key.sign(&self.statement(purpose));
        signature.to_vec()
    }

    pub(crate) fn is_signed(&self, purpose: Purpose, key: &VerifyingKey, signature: &[u8]) -> bool {
        Signature::from_slice(signature)
            .is_ok_and(|signature| key.verify(&self.statement(purpose), &signature).is_ok())
    }
}

/// The response that a signature is for.
#[derive(Clone, Copy)]
pub(crate) struct Purpose(&'static str);

impl Purpose {
    pub(crate) const CHALLENGE: Self = Self("challenge_auth");
    pub(crate) const MEASUREMENTS: Self = Self("measurements");
    pub(crate) const KEY_EXCHANGE: Self = Self("key_exchange_rsp");
}

/// One end's half of a key exchange.
pub(crate) struct Ephemeral(EphemeralSecret);

impl Ephemeral {
    pub(crate) fn generate() -> Self {
        Self(EphemeralSecret::random(&mut OsRng))
    }

    /// SPDM leaves out the byte by which SEC 1 says that a point is not compressed.
    pub(crate) fn share(&self) -> Vec<u8> {
        self.0.public_key().to_sec1_bytes()[1..].to_vec()
    }

    /// The shared secret, unless the other's share is off the curve.
    pub(crate) fn agree(self, share: &[u8]) -> Result<Vec<u8>, Malformed> {
        let point = p384::PublicKey::from_sec1_bytes(&[&[4], share].concat());
        Ok(self.0.diffie_hellman(&point.map_err(|_| Malformed)?).raw_secret_bytes().to_vec())
    }
}
