//! The sources that `build.rs` packed into the command.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use flate2::read::GzDecoder;

const ARCHIVE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/sources.tar.gz"));

/// Their place in the cache. Another version of the command has another.
pub fn directory() -> Result<PathBuf> {
    Ok(toleo_launcher::cache_directory()?.join(concat!("programs-", env!("TOLEO_SOURCES_KEY"))))
}

/// Unpacks them unless they are there. They appear whole or not at all.
pub fn unpack(directory: &Path) -> Result<()> {
    let cache = directory.parent().context("the cache is in no directory")?;
    let attempt = || {
        fs::create_dir_all(cache)?;
        let partial = tempfile::tempdir_in(cache)?;
        tar::Archive::new(GzDecoder::new(ARCHIVE)).unpack(partial.path().join("all"))?;
        fs::rename(partial.path().join("all"), directory)
    };
    let is_there = || directory.join("Cargo.toml").exists();
    match (!is_there()).then(attempt) {
        // If they are there after a failure, another run was quicker.
        Some(Err(error)) if !is_there() => Err(error).with_context(|| {
            format!("cannot write to {} (set TOLEO_CACHE to a directory of yours)", cache.display())
        }),
        _ => Ok(()),
    }
}
