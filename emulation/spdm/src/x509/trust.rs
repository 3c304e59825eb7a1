//! Whom a host trusts.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use x509_cert::der::Decode;
use x509_cert::{Certificate, Version};

use super::chain::Chain;
use super::error::ChainError;
use super::pin::PublicKey;
use super::rules::{Role, check_time, is_self_issued};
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
            match path::validate(root, between, &leaf[0], now) {
                Ok(path) => match check_root(chain, root, path.authorities, now) {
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

/// `rustls-webpki` looks only at a root's name, key and name constraints.
fn check_root(chain: &Chain, root: &[u8], below: usize, now: SystemTime) -> Result<(), ChainError> {
    let root = Certificate::from_der(root)?;
    let root = root.tbs_certificate();
    check_time(root, now)?;
    // An old root has no extensions in which to say that it is a CA.
    if root.version() == Version::V1 && is_self_issued(root) {
        return Ok(());
    }
    chain.check_role(root, Role::Issuer { below })
}
