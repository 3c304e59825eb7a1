//! `toleo schema`: the JSON Schema of the stats.

use anyhow::Result;

use crate::output::print;

/// Returns the exit code.
pub fn run() -> Result<u8> {
    print(toleo_stats::JSON_SCHEMA).map(|()| 0)
}
