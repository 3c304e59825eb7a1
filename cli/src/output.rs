//! The command's own words.

use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
pub use toleo_launcher::host::note;
use toleo_stats::Stats;

/// Writes to stdout. A reader that has had enough is no error.
pub fn print(text: &str) -> anyhow::Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Writes the file of `--stats`, if one is given.
pub fn write_stats(path: Option<&Path>, stats: &Stats) -> anyhow::Result<()> {
    let Some(path) = path else { return Ok(()) };
    let written =
        toleo_files::create(path).and_then(|mut it| it.write_all(stats.to_json().as_bytes()));
    written.with_context(|| format!("cannot write {}", path.display()))
}
