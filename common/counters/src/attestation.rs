//! What the engine has learnt of its device by SPDM. None of it is secret.

use serde::{Deserialize, Serialize};

/// The device that held a run's versions, as it proved itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Attestation {
    /// The SHA-256 of its public key: the 64 hex digits that `--trust` takes.
    pub identity: String,
    /// The name in its certificate.
    pub subject: String,
    /// The name of its chain's root.
    pub root: String,
    /// The SHA-384 of that chain as SPDM carries it, in hex.
    pub chain_digest: String,
    /// What it runs.
    pub measurements: Vec<Measured>,
    /// How often the link has had new keys since its first.
    pub key_refreshes: u64,
}

/// One of a device's measurements.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Measured {
    /// Its number in SPDM.
    pub index: u8,
    /// `firmware`, `firmware_version` or `firmware_configuration`.
    pub kind: String,
    /// Text, or a SHA-384 in hex.
    pub value: String,
}
