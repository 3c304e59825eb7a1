//! Whom a host trusts.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use x509_cert::Certificate;
use x509_cert::der::Decode;

use super::chain::{Chain, check_time};
use super::error::ChainError;
use super::pin::PublicKey;
use super::{files, path};

/// What a device's chain must lead to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Trust {
    /// This very key.
    Key(PublicKey),
    /// One of these certificates, in DER.
    Roots(Vec<Vec<u8>>),
}

impl Trust {
    /// Reads a file's content: 64 hex digits, or certificates in PEM or DER.
    pub fn parse(file: &[u8]) -> Result<Self, ChainError> {
        if let Ok(key) = files::text(file).replace(char::is_whitespace, "").parse() {
            return Ok(Self::Key(key));
        }
        let roots = files::certificates(file)?;
        roots.iter().try_for_each(|root| Certificate::from_der(root).map(drop))?;
        Ok(Self::Roots(roots))
    }

    /// Content that [`Self::parse`] reads back.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Key(key) => format!("{key}\n").into(),
            Self::Roots(roots) => roots.concat(),
        }
    }

    /// Checks that a chain holds at `now`, and is trusted.
    pub fn check(&self, chain: &Chain, now: SystemTime) -> Result<(), ChainError> {
        chain.check(now)?;
        let roots = match self {
            &Self::Key(trusted) if chain.public() == trusted => return Ok(()),
            &Self::Key(trusted) => {
                return Err(ChainError::OtherKey { found: chain.public(), trusted });
            }
            Self::Roots(roots) if roots.contains(&chain.ders[0]) => return Ok(()),
            Self::Roots(roots) => roots,
        };
        let (between, leaf) = chain.ders.split_at(chain.ders.len() - 1);
        let mut refusal = ChainError::Untrusted(chain.root());
        for root in roots {
            match path::validate(std::slice::from_ref(root), between, &leaf[0], now) {
                // `rustls-webpki` does not look at a root's dates.
                Ok(()) => match check_time(Certificate::from_der(root)?.tbs_certificate(), now) {
                    Ok(()) => return Ok(()),
                    Err(error) => refusal = error,
                },
                // The chain holds together, so this root is another's, even if it has the same name.
                Err(webpki::Error::UnknownIssuer | webpki::Error::InvalidSignatureForPublicKey) => {
                }
                Err(error) => refusal = chain.explain(&error),
            }
        }
        Err(refusal)
    }
}
