//! Makes a chain for a device that was given none.

use std::time::{Duration, SystemTime};

use p384::ecdsa::SigningKey;
use p384::elliptic_curve::rand_core::OsRng;
use x509_cert::TbsCertificate;
use x509_cert::builder::profile::BuilderProfile;
use x509_cert::builder::{self, Builder, CertificateBuilder};
use x509_cert::der::Encode;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, KeyUsage, KeyUsages, SubjectKeyIdentifier,
};
use x509_cert::ext::{Extension, ToExtension};
use x509_cert::name::Name;
use x509_cert::serial_number::SerialNumber;
use x509_cert::spki::{SubjectPublicKeyInfo, SubjectPublicKeyInfoRef};
use x509_cert::time::{Time, Validity};

use super::error::ChainError;
use super::signer::Signer;
use crate::suite::random;

/// A certificate is valid from this long before it is made, for clocks that lag.
const SLACK: Duration = Duration::from_secs(24 * 3600);

struct Profile {
    issuer: Name,
    subject: Name,
}

impl BuilderProfile for Profile {
    fn get_issuer(&self, _: &Name) -> Name {
        self.issuer.clone()
    }

    fn get_subject(&self) -> Name {
        self.subject.clone()
    }

    fn build_extensions(
        &self,
        key: SubjectPublicKeyInfoRef<'_>,
        issuers_key: SubjectPublicKeyInfoRef<'_>,
        _: &TbsCertificate,
    ) -> builder::Result<Vec<Extension>> {
        let (ca, name) = (self.issuer == self.subject, &self.subject);
        let usage = if ca { KeyUsages::KeyCertSign } else { KeyUsages::DigitalSignature };
        Ok(vec![
            BasicConstraints { ca, path_len_constraint: None }.to_extension(name, &[])?,
            KeyUsage(usage.into()).to_extension(name, &[])?,
            SubjectKeyIdentifier::try_from(key)?.to_extension(name, &[])?,
            AuthorityKeyIdentifier::try_from(issuers_key)?.to_extension(name, &[])?,
        ])
    }
}

/// The device's key, and the certificates of the root and the device. As is usual for hardware,
/// they never expire.
pub(crate) fn chain() -> Result<(SigningKey, Vec<Vec<u8>>), ChainError> {
    let (root, device, tag) =
        (SigningKey::random(&mut OsRng), SigningKey::random(&mut OsRng), random::<8>());
    let name = |role| format!("CN=Toleo {role} {}", hex::encode(tag)).parse::<Name>();
    let certify = |serial: u8, role, key: &SigningKey| -> builder::Result<Vec<u8>> {
        let profile = Profile { issuer: name("root")?, subject: name(role)? };
        let validity = Validity::new((SystemTime::now() - SLACK).try_into()?, Time::INFINITY);
        let key = SubjectPublicKeyInfo::from_key(&Signer(key))?;
        let mut builder =
            CertificateBuilder::new(profile, SerialNumber::from(serial), validity, key)?;
        let signature = Signer(&root).sign(&builder.finalize(&Signer(&root))?)?;
        Ok(builder.assemble(signature, &Signer(&root))?.to_der()?)
    };
    match [certify(1, "root", &root), certify(2, "device", &device)].into_iter().collect() {
        Ok(certificates) => Ok((device, certificates)),
        Err(error) => Err(ChainError::Unreadable(format!("cannot make a certificate: {error}"))),
    }
}
