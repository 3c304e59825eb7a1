//! Has `rustls-webpki` validate a path, with P-384 for its signatures.

use std::time::{SystemTime, UNIX_EPOCH};

use p384::ecdsa::signature::hazmat::PrehashVerifier;
use p384::ecdsa::{Signature, VerifyingKey};
use rustls_pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, SignatureVerificationAlgorithm,
    UnixTime, alg_id,
};
use sha2::{Digest, Sha256, Sha384, Sha512};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter};

/// ECDSA on P-384, by its identifier and its hash.
#[derive(Debug)]
struct Ecdsa(AlgorithmIdentifier, fn(&[u8]) -> Vec<u8>);

impl SignatureVerificationAlgorithm for Ecdsa {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let verify = || {
            VerifyingKey::from_sec1_bytes(key)?
                .verify_prehash(&self.1(message), &Signature::from_der(signature)?)
        };
        verify().map_err(|_| InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ECDSA_P384
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.0
    }
}

/// SPDM asks for no extended usage, and DMTF's own samples name those of TLS.
struct AnyUsage;

impl ExtendedKeyUsageValidator for AnyUsage {
    fn validate(&self, mut usages: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        usages.try_for_each(|usage| usage.map(drop))
    }
}

/// Validates the path from one of `roots` through some of `between` to `leaf`.
pub(super) fn validate(
    roots: &[Vec<u8>],
    between: &[Vec<u8>],
    leaf: &[u8],
    now: SystemTime,
) -> Result<(), webpki::Error> {
    let borrow =
        |all| <[Vec<u8>]>::iter(all).map(|it| CertificateDer::from(&it[..])).collect::<Vec<_>>();
    let (roots, between, leaf) = (borrow(roots), borrow(between), CertificateDer::from(leaf));
    let anchors: Vec<_> = roots.iter().flat_map(webpki::anchor_from_trusted_cert).collect();
    // OpenSSL signs with SHA-256 unless it is told otherwise.
    let algorithms: [&dyn SignatureVerificationAlgorithm; 3] = [
        &Ecdsa(alg_id::ECDSA_SHA384, |message| Sha384::digest(message).to_vec()),
        &Ecdsa(alg_id::ECDSA_SHA256, |message| Sha256::digest(message).to_vec()),
        &Ecdsa(alg_id::ECDSA_SHA512, |message| Sha512::digest(message).to_vec()),
    ];
    let time = UnixTime::since_unix_epoch(now.duration_since(UNIX_EPOCH).unwrap_or_default());
    let leaf = EndEntityCert::try_from(&leaf)?;
    leaf.verify_for_usage(&algorithms, &anchors, &between, time, AnyUsage, None, None).map(drop)
}
