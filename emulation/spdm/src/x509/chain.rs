//! A chain of certificates, from its root to a device.

use std::time::SystemTime;

use p384::ecdsa::VerifyingKey;
use p384::pkcs8::DecodePublicKey;
use sha2::{Digest, Sha256};
use x509_cert::der::pem::LineEnding;
use x509_cert::der::{Decode, Encode, EncodePem};
use x509_cert::{Certificate, TbsCertificate};

use super::error::ChainError;
use super::pin::PublicKey;
use super::rules::{self, Role, check_time, is_self_issued, show};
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

fn key_of(certificate: &TbsCertificate) -> Option<VerifyingKey> {
    VerifyingKey::from_public_key_der(&certificate.subject_public_key_info().to_der().ok()?).ok()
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
        is_self_issued(self.first())
    }

    /// Whether the hash that SPDM carries for the root is a root's. It is the first certificate's
    /// if the root was left out, and not [named](crate::Identity::under_root) either.
    pub fn knows_root(&self) -> bool {
        self.has_root() || self.bytes[4..HEADER_SIZE] != hash(&self.ders[0])
    }

    /// The same chain without its root, but with the root's hash.
    pub(crate) fn without_root(&self) -> Result<Self, ChainError> {
        let mut rest = Self::new(self.ders[1..].to_vec())?;
        rest.bytes[4..HEADER_SIZE].copy_from_slice(&hash(&self.ders[0]));
        Ok(Self { digest: hash(&rest.bytes), ..rest })
    }

    /// The same chain with its root before it.
    pub(crate) fn with_root(&self, root: Vec<u8>) -> Result<Self, ChainError> {
        if self.has_root() {
            return Err(self.unfit("it has its root already: leave that out, or name none"));
        }
        let whole = Self::new([&[root], &self.ders[..]].concat())?;
        if !whole.has_root() {
            let name = show(whole.first().subject());
            return Err(self.unfit(&format!("'{name}' is no root: put it in the chain")));
        }
        Ok(whole)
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
        let all: Vec<_> = self.certificates.iter().map(Certificate::tbs_certificate).collect();
        let last = all.len() - 1;
        for (index, &certificate) in all.iter().enumerate() {
            check_time(certificate, now)?;
            let role = all.get(index + 1..last).map_or(Role::Device, |between| Role::Issuer {
                below: between.iter().filter(|it| !is_self_issued(it)).count(),
            });
            self.check_role(certificate, role)?;
            if index > 0 && certificate.issuer() != all[index - 1].subject() {
                let [name, issuer] = [certificate.subject(), certificate.issuer()].map(show);
                return Err(self.unfit(&format!("'{name}' does not follow its issuer, '{issuer}'")));
            }
        }
        if last == 0 && !self.has_root() {
            return Ok(());
        }
        let between = self.ders.get(1..last).unwrap_or_default();
        match path::validate(&self.ders[0], between, &self.ders[last], now) {
            Ok(path) if path.length == between.len() => Ok(()),
            Ok(_) => Err(self.unfit("a certificate in it did not sign the next")),
            Err(error) => Err(self.explain(&error)),
        }
    }

    pub(super) fn check_role(
        &self,
        certificate: &TbsCertificate,
        role: Role,
    ) -> Result<(), ChainError> {
        let unfit = |why| self.unfit(&format!("'{}' {why}", show(certificate.subject())));
        rules::fault(certificate, role)?.map_or(Ok(()), |why| Err(unfit(why)))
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
