//! A chain of certificates, from its root to a device.

use std::time::SystemTime;

use p384::ecdsa::VerifyingKey;
use p384::pkcs8::DecodePublicKey;
use sha2::{Digest, Sha256};
use x509_cert::der::pem::LineEnding;
use x509_cert::der::{Decode, Encode, EncodePem};
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage};
use x509_cert::name::Name;
use x509_cert::{Certificate, TbsCertificate, Version};

use super::error::ChainError;
use super::pin::PublicKey;
use super::{files, path};
use crate::suite::{HASH_SIZE, Hash, hash};

/// SPDM puts the chain's length, two reserved bytes and the root's hash before the certificates.
const HEADER_SIZE: usize = 4 + HASH_SIZE;

/// Certificates, each of which names the one before it as its issuer. The root may be left out.
pub struct Chain {
    pub(super) ders: Vec<Vec<u8>>,
    certificates: Vec<Certificate>,
    pub(crate) key: VerifyingKey,
    public: PublicKey,
    /// As SPDM carries it, and the hash of that.
    pub(crate) bytes: Vec<u8>,
    pub(crate) digest: Hash,
}

/// A name that is safe to print.
pub(super) fn show(name: &Name) -> String {
    name.to_string().replace(char::is_control, "?")
}

fn key_of(certificate: &TbsCertificate) -> Option<VerifyingKey> {
    VerifyingKey::from_public_key_der(&certificate.subject_public_key_info().to_der().ok()?).ok()
}

pub(super) fn check_time(certificate: &TbsCertificate, now: SystemTime) -> Result<(), ChainError> {
    let (validity, name) = (certificate.validity(), show(certificate.subject()));
    if now > validity.not_after.to_system_time() {
        return Err(ChainError::Expired(name, validity.not_after.to_string()));
    }
    if now < validity.not_before.to_system_time() {
        return Err(ChainError::NotYetValid(name, validity.not_before.to_string()));
    }
    Ok(())
}

impl Chain {
    pub(crate) fn new(ders: Vec<Vec<u8>>) -> Result<Self, ChainError> {
        let certificates =
            ders.iter().map(|der| Certificate::from_der(der)).collect::<Result<Vec<_>, _>>()?;
        let leaf = certificates.last().map(Certificate::tbs_certificate);
        let leaf = leaf.ok_or_else(|| ChainError::Unreadable("the chain is empty".to_owned()))?;
        let unfit = |why: &str| ChainError::Unfit(show(leaf.subject()), why.to_owned());
        let key = key_of(leaf).ok_or_else(|| unfit("its key is not on P-384"))?;
        let public = PublicKey(Sha256::digest(leaf.subject_public_key_info().to_der()?).into());
        let all = ders.concat();
        let length = u16::try_from(HEADER_SIZE + all.len());
        let length =
            length.map_err(|_| unfit("it is longer than the 64 KiB that SPDM can carry"))?;
        let bytes = [&u32::from(length).to_le_bytes()[..], &hash(&ders[0]), &all].concat();
        Ok(Self { ders, certificates, key, public, digest: hash(&bytes), bytes })
    }

    /// The chain that SPDM has carried.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, ChainError> {
        let chain = Self::new(files::split(bytes.get(HEADER_SIZE..).unwrap_or_default())?)?;
        // Without its root, a chain has the hash of a certificate that is not here.
        let compared = if chain.has_root() { HEADER_SIZE } else { 2 };
        let same = |(at, (ours, theirs))| ours == theirs || matches!(at, 2 | 3);
        if !chain.bytes.iter().zip(bytes).take(compared).enumerate().all(same) {
            return Err(chain.unfit("its length or its root's hash is wrong"));
        }
        Ok(Self { bytes: bytes.to_vec(), digest: hash(bytes), ..chain })
    }

    /// Puts certificates in order, so that the last is for `key`.
    pub(crate) fn leading_to(
        key: &VerifyingKey,
        mut ders: Vec<Vec<u8>>,
    ) -> Result<Self, ChainError> {
        ders.sort();
        ders.dedup();
        let parse = |der: Vec<u8>| {
            Certificate::from_der(&der).map(|it| (it.tbs_certificate().clone(), der))
        };
        let mut rest = ders.into_iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        let (mut next, mut ordered) =
            (rest.iter().position(|it| key_of(&it.0) == Some(*key)), Vec::new());
        if next.is_none() {
            let why = "no certificate is for this key: give the one that was issued for it";
            return Err(ChainError::Unreadable(why.to_owned()));
        }
        while let Some((certificate, der)) = next.map(|index| rest.remove(index)) {
            next = rest.iter().position(|it| it.0.subject() == certificate.issuer());
            ordered.insert(0, der);
        }
        let chain = Self::new(ordered)?;
        match rest.first() {
            Some((stray, _)) => Err(chain.unfit(&format!(
                "'{}' is no part of it: leave that out, or add the certificate of '{}'",
                show(stray.subject()),
                chain.root()
            ))),
            None => Ok(chain),
        }
    }

    fn first(&self) -> &TbsCertificate {
        self.certificates[0].tbs_certificate()
    }

    fn has_root(&self) -> bool {
        self.first().issuer() == self.first().subject()
    }

    fn unfit(&self, why: &str) -> ChainError {
        ChainError::Unfit(self.subject(), why.to_owned())
    }

    /// The device's name.
    pub fn subject(&self) -> String {
        show(self.certificates[self.ders.len() - 1].tbs_certificate().subject())
    }

    /// The name of the root, which issued the first certificate.
    pub fn root(&self) -> String {
        show(self.first().issuer())
    }

    /// The first certificate, in PEM.
    pub fn first_in_pem(&self) -> Result<String, ChainError> {
        Ok(self.certificates[0].to_pem(LineEnding::LF)?)
    }

    /// What a host may pin.
    pub const fn public(&self) -> PublicKey {
        self.public
    }

    /// The SHA-384 that DIGESTS gives for it, in hex.
    pub fn digest(&self) -> String {
        hex::encode(self.digest)
    }

    /// Checks all that does not depend on whom a host trusts.
    pub(crate) fn check(&self, now: SystemTime) -> Result<(), ChainError> {
        let last = self.ders.len() - 1;
        for (index, certificate) in self.certificates.iter().enumerate() {
            check_time(certificate.tbs_certificate(), now)?;
            self.check_role(certificate.tbs_certificate(), index < last)?;
        }
        if last == 0 && !self.has_root() {
            return Ok(());
        }
        let between = self.ders.get(1..last).unwrap_or_default();
        path::validate(&self.ders[..1], between, &self.ders[last], now)
            .map_err(|it| self.explain(&it))
    }

    fn check_role(&self, certificate: &TbsCertificate, issues: bool) -> Result<(), ChainError> {
        let is_ca = certificate.get_extension::<BasicConstraints>()?.is_some_and(|it| it.1.ca);
        let usage = certificate.get_extension::<KeyUsage>()?.map(|it| it.1);
        let why = match (issues, is_ca) {
            _ if certificate.version() != Version::V3 => {
                "is not of X.509 version 3: give it extensions"
            }
            (true, false) => "issues another, but lacks basicConstraints=CA:TRUE",
            (false, true) => "is the device's own, but has basicConstraints=CA:TRUE",
            (true, _) if usage.is_some_and(|it| !it.key_cert_sign()) => "lacks keyCertSign",
            (false, _) if usage.is_some_and(|it| !it.digital_signature()) => {
                "lacks digitalSignature"
            }
            _ => return Ok(()),
        };
        Err(self.unfit(&format!("'{}' {why}", show(certificate.subject()))))
    }

    pub(super) fn explain(&self, error: &webpki::Error) -> ChainError {
        use webpki::Error::{
            InvalidSignatureForPublicKey, UnknownIssuer, UnsupportedSignatureAlgorithmContext,
            UnsupportedSignatureAlgorithmForPublicKeyContext,
        };
        match error {
            InvalidSignatureForPublicKey => ChainError::WronglySigned(self.subject()),
            UnknownIssuer => self.unfit("a certificate's issuer is not in it"),
            UnsupportedSignatureAlgorithmContext(_)
            | UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
                self.unfit("it has a signature that is not ECDSA on P-384")
            }
            other => self.unfit(&format!("it breaks a rule of X.509 ({other})")),
        }
    }
}
