//! Who the device at the end of a link is.

use toleo_spdm::PublicKey;

use crate::error::Error;

/// A device's key and certificates. The private key never leaves the device's process.
pub struct Identity {
    public: PublicKey,
    spdm: toleo_spdm::Identity,
}

impl Identity {
    /// A new identity, under a root of its own.
    pub fn generate() -> Result<Self, Error> {
        Ok(toleo_spdm::Identity::generate().map_err(toleo_spdm::Error::from)?.into())
    }

    /// The key that a host may pin.
    pub const fn public(&self) -> PublicKey {
        self.public
    }

    /// What a responder needs of it.
    pub const fn spdm(&self) -> &toleo_spdm::Identity {
        &self.spdm
    }
}

impl From<toleo_spdm::Identity> for Identity {
    fn from(spdm: toleo_spdm::Identity) -> Self {
        Self { public: spdm.public(), spdm }
    }
}
