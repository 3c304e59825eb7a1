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
use x509_cert::Certificate;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5280;
use x509_cert::der::{self, Decode, Encode};

/// A host asks for no policy, so by section 6.1 of RFC 5280 these cannot make a path fail.
pub(super) const POLICIES: [ObjectIdentifier; 3] = [
    rfc5280::ID_CE_CERTIFICATE_POLICIES,
    rfc5280::ID_CE_POLICY_MAPPINGS,
    rfc5280::ID_CE_INHIBIT_ANY_POLICY,
];

/// `rustls-webpki` refuses those if they are critical, and has no way to be told otherwise. So it
/// gets copies in which they are not, and each signature is checked against the original.
#[derive(Debug)]
struct Presented<'a> {
    original: &'a [u8],
    copy: CertificateDer<'a>,
}

impl<'a> Presented<'a> {
    fn new(original: &'a [u8]) -> der::Result<Self> {
        let (certificate, mut copy) = (Certificate::from_der(original)?, original.to_vec());
        let extensions = certificate.tbs_certificate().extensions().into_iter().flatten();
        for policy in extensions.filter(|it| it.critical && POLICIES.contains(&it.extn_id)) {
            let (whole, value) = (policy.to_der()?, policy.extn_value.to_der()?);
            if let Some(start) = original.windows(whole.len()).position(|it| it == whole) {
                // The flag's one byte comes last before the value.
                copy[start + whole.len() - value.len() - 1] = 0;
            }
        }
        Ok(Self { original, copy: copy.into() })
    }

    /// What the original has in the place of a part of the copy. `None` if it is no such part.
    fn original_of(&self, part: &[u8]) -> Option<&'a [u8]> {
        let start = part.as_ptr().addr().checked_sub(self.copy.as_ptr().addr())?;
        self.original.get(start..start.checked_add(part.len())?)
    }
}

/// ECDSA on P-384, by its identifier and its hash, for these certificates.
#[derive(Debug)]
struct Ecdsa<'a>(AlgorithmIdentifier, fn(&[u8]) -> Vec<u8>, &'a [Presented<'a>]);

impl SignatureVerificationAlgorithm for Ecdsa<'_> {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let message =
            self.2.iter().find_map(|it| it.original_of(message)).ok_or(InvalidSignature)?;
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

/// SPDM demands no extended usage, and DMTF's own samples name those of TLS.
struct AnyUsage;

impl ExtendedKeyUsageValidator for AnyUsage {
    fn validate(&self, mut usages: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        usages.try_for_each(|usage| usage.map(drop))
    }
}

/// The certificates between a root and a device.
pub(super) struct Path {
    pub(super) length: usize,
    /// Those that count against a pathlen: one that renews its issuer's key does not.
    pub(super) authorities: usize,
}

/// Validates the path from `root` through some of `between` to `leaf`.
pub(super) fn validate(
    root: &[u8],
    between: &[Vec<u8>],
    leaf: &[u8],
    now: SystemTime,
) -> Result<Path, webpki::Error> {
    let all = [leaf].into_iter().chain(between.iter().map(Vec::as_slice)).map(Presented::new);
    let all = all.collect::<Result<Vec<_>, _>>().map_err(|_| webpki::Error::BadDer)?;
    let between: Vec<_> = all[1..].iter().map(|it| CertificateDer::from(&it.copy[..])).collect();
    let root = CertificateDer::from(root);
    let anchors = Vec::from_iter(webpki::anchor_from_trusted_cert(&root));
    // OpenSSL signs with SHA-256 unless it is told otherwise.
    let algorithms: [&dyn SignatureVerificationAlgorithm; 3] = [
        &Ecdsa(alg_id::ECDSA_SHA384, |message| Sha384::digest(message).to_vec(), &all),
        &Ecdsa(alg_id::ECDSA_SHA256, |message| Sha256::digest(message).to_vec(), &all),
        &Ecdsa(alg_id::ECDSA_SHA512, |message| Sha512::digest(message).to_vec(), &all),
    ];
    let time = UnixTime::since_unix_epoch(now.duration_since(UNIX_EPOCH).unwrap_or_default());
    let leaf = EndEntityCert::try_from(&all[0].copy)?;
    let path =
        leaf.verify_for_usage(&algorithms, &anchors, &between, time, AnyUsage, None, None)?;
    let issuers = || path.intermediate_certificates();
    let authorities = issuers().filter(|it| it.subject() != it.issuer()).count();
    Ok(Path { length: issuers().count(), authorities })
}
