//! The faults that were asked for.

use serde::{Deserialize, Serialize};

/// A fault that `toleo fault` or `toleoctl fault` has raised.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct RaisedFault {
    /// Its name, such as `aer-fatal`.
    pub kind: String,
    /// The host's time since the command started.
    pub seconds: f64,
    /// How many reboots came before it.
    pub boot: u32,
    /// What it did, in words that may change.
    pub effect: String,
}
