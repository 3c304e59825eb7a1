//! Exit codes that are no guest's.

use std::process::ExitCode;

use toleo_launcher::{EXIT_FAILURE, Usage};

use crate::output::note;

/// Of a sweep or a suite.
pub const SOME_FAILED: u8 = 1;
const USAGE: u8 = 2;

/// Tells the user of a subcommand's error.
pub fn code(result: anyhow::Result<u8>) -> ExitCode {
    ExitCode::from(result.unwrap_or_else(|error| {
        note(&format!("toleo: {error:#}\n"));
        if is_usage(&error) { USAGE } else { EXIT_FAILURE }
    }))
}

fn is_usage(error: &anyhow::Error) -> bool {
    error.is::<Usage>()
        || error.is::<toleo_files::Clash>()
        || error.downcast_ref().is_some_and(toleo_report::Error::is_usage)
        || error.downcast_ref().is_some_and(toleo_sweep::Error::is_usage)
}
