//! Where a run writes.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::Usage;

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

/// Writes to stderr. If that is closed, there is nobody left to tell.
pub fn note(text: &str) {
    io::stderr().write_all(text.as_bytes()).ok();
}
