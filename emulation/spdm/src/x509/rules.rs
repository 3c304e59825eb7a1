//! What RFC 5280 and SPDM ask of one certificate, where `rustls-webpki` does not look.

use std::time::SystemTime;

use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5280;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage};
use x509_cert::name::Name;
use x509_cert::{TbsCertificate, Version};

use super::error::ChainError;
use super::path::POLICIES;

/// SPDM's extended usages (DSP0274).
const RESPONDER: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.412.274.3");
const REQUESTER: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.412.274.4");

/// The extensions that may be critical, beside the policies.
const UNDERSTOOD: [ObjectIdentifier; 6] = [
    rfc5280::ID_CE_BASIC_CONSTRAINTS,
    rfc5280::ID_CE_KEY_USAGE,
    rfc5280::ID_CE_EXT_KEY_USAGE,
    rfc5280::ID_CE_SUBJECT_ALT_NAME,
    rfc5280::ID_CE_NAME_CONSTRAINTS,
    rfc5280::ID_CE_CRL_DISTRIBUTION_POINTS,
];

/// A certificate's place on a path.
#[derive(Clone, Copy)]
pub(super) enum Role {
    Device,
    Issuer {
        /// The CAs between it and the device, but for those that only renew their issuer's key.
        below: usize,
    },
}

/// A name that is safe to print.
pub(super) fn show(name: &Name) -> String {
    name.to_string().replace(char::is_control, "?")
}

pub(super) fn is_self_issued(certificate: &TbsCertificate) -> bool {
    certificate.issuer() == certificate.subject()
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

/// Why a certificate cannot have its role, as the rest of a sentence about it.
pub(super) fn fault(
    certificate: &TbsCertificate,
    role: Role,
) -> Result<Option<String>, ChainError> {
    if certificate.version() != Version::V3 {
        return Ok(Some("is not of X.509 version 3: give it extensions".to_owned()));
    }
    let is_known = |id| UNDERSTOOD.contains(id) || POLICIES.contains(id);
    let mut extensions = certificate.extensions().into_iter().flatten();
    if let Some(unknown) = extensions.find(|it| it.critical && !is_known(&it.extn_id)) {
        let id = unknown.extn_id;
        return Ok(Some(format!("has the unknown critical extension {id}: make it not critical")));
    }
    let (is_ca, most) = (certificate.get_extension::<BasicConstraints>()?)
        .map_or((false, None), |(_, it)| (it.ca, it.path_len_constraint.map(usize::from)));
    let usage = certificate.get_extension::<KeyUsage>()?.map(|it| it.1);
    let purposes = certificate.get_extension::<ExtendedKeyUsage>()?.map(|it| it.1.0);
    let is_for = |purpose| purposes.iter().flatten().any(|&it| it == purpose);
    let why = match role {
        Role::Issuer { .. } if !is_ca => "issues another, but lacks basicConstraints=CA:TRUE",
        Role::Issuer { .. } if usage.is_some_and(|it| !it.key_cert_sign()) => "lacks keyCertSign",
        Role::Issuer { below } => {
            return Ok(most.filter(|&most| below > most).map(|most| {
                format!("has pathlen:{most}, but the CAs below it are {below}: raise that, or issue the device's certificate higher up")
            }));
        }
        Role::Device if is_ca => "is the device's own, but has basicConstraints=CA:TRUE",
        Role::Device if most.is_some() => "is no CA, but has a pathlen",
        Role::Device if !usage.is_some_and(|it| it.digital_signature()) => {
            "lacks keyUsage=digitalSignature"
        }
        Role::Device if is_for(REQUESTER) && !is_for(RESPONDER) => {
            "is only for SPDM requesters: add 1.3.6.1.4.1.412.274.3 to its extendedKeyUsage"
        }
        Role::Device => return Ok(None),
    };
    Ok(Some(why.to_owned()))
}
