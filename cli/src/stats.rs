//! The `--stats` file.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::figures::Figures;
use crate::model::Modelled;
use crate::outcome::Outcome;
use crate::usage::Usage;

const SCHEMA: u32 = 1;

/// Checks that the file of an option can be written, if one is given, and leaves it as it is.
pub fn check_writable(option: &str, path: Option<&Path>) -> Result<(), Usage> {
    let Some(path) = path else { return Ok(()) };
    let checked = match fs::metadata(path) {
        // Opening a pipe would wait for its reader, and closing it would end its input.
        Ok(found) if !found.is_file() && !found.is_dir() => Ok(()),
        Ok(_) => File::options().append(true).open(path).map(drop),
        Err(_) => File::create_new(path).and_then(|_| fs::remove_file(path)),
    };
    checked.map_err(|error| Usage(format!("{option}: cannot write {}: {error}", path.display())))
}

/// Writes the keys that a run and a replay share, and those in `own`.
pub fn write(
    path: &Path,
    outcome: &Outcome,
    figures: &Figures,
    modelled: Option<&Modelled>,
    own: &Value,
) -> Result<()> {
    let (name, exit_code) = outcome.name_and_code();
    let shared = json!({
        "schema": SCHEMA,
        "outcome": name,
        "exit_code": exit_code,
        "message": outcome.message(),
        "model": modelled.map(|modelled| modelled.to_json(figures.at_end())),
    });
    // One key on a line: the map and the timeline would take thousands if they were laid out.
    let parts = [&shared, own, &figures.to_json()];
    let keys = parts.iter().filter_map(|part| part.as_object()).flatten();
    let lines: Vec<_> = keys.map(|(key, value)| format!("  {}: {value}", json!(key))).collect();
    fs::write(path, format!("{{\n{}\n}}\n", lines.join(",\n")))
        .with_context(|| format!("cannot write {}", path.display()))
}

pub fn reset_log2(config: &toleo_trip::Config) -> Value {
    config.reset_log2.map_or(json!("never"), Value::from)
}
