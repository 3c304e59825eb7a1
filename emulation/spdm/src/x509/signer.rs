//! A key of `p384`'s under the traits that `x509-cert` asks for, which are a release ahead of its own.

use p384::ecdsa::signature::Signer as _;
use p384::ecdsa::{DerSignature, SigningKey};
use p384::pkcs8::EncodePublicKey as _;
use x509_cert::der::asn1::BitString;
use x509_cert::der::oid::db::rfc5912::ECDSA_WITH_SHA_384;
use x509_cert::der::{self, Document};
use x509_cert::spki::{
    self, AlgorithmIdentifierOwned, DynSignatureAlgorithmIdentifier, EncodePublicKey,
};

#[derive(Clone, Copy)]
pub(super) struct Signer<'a>(pub(super) &'a SigningKey);

impl Signer<'_> {
    pub(super) fn sign(self, message: &[u8]) -> der::Result<BitString> {
        let signature: DerSignature = self.0.sign(message);
        BitString::from_bytes(signature.as_bytes())
    }
}

impl signature::Keypair for Signer<'_> {
    type VerifyingKey = Self;

    fn verifying_key(&self) -> Self {
        *self
    }
}

impl EncodePublicKey for Signer<'_> {
    fn to_public_key_der(&self) -> spki::Result<Document> {
        let public = self.0.verifying_key().to_public_key_der();
        Ok(public.map_err(|_| spki::Error::KeyMalformed)?.as_bytes().try_into()?)
    }
}

impl DynSignatureAlgorithmIdentifier for Signer<'_> {
    fn signature_algorithm_identifier(&self) -> spki::Result<AlgorithmIdentifierOwned> {
        Ok(AlgorithmIdentifierOwned { oid: ECDSA_WITH_SHA_384, parameters: None })
    }
}
