//! The file behind `--swap`.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{env, io};

use anyhow::{Context, Result};
use toleo_abi::PAGE_SIZE;

const MAGIC: &[u8] = b"SWAPSPACE2";

/// A sparse file with no name and the header that `mkswap` would write, and its directory. `/tmp`
/// is often RAM, so it comes last.
pub fn create(size: u64) -> Result<(File, PathBuf)> {
    let chosen = env::var_os("TMPDIR").filter(|it| !it.is_empty());
    let first = chosen.map_or("/var/tmp".into(), PathBuf::from);
    let last_page = u32::try_from(size / PAGE_SIZE as u64 - 1)?;
    let create_in = |directory: &Path| -> io::Result<_> {
        let file = tempfile::tempfile_in(directory)?;
        file.set_len(size)?;
        file.write_all_at([1, last_page].map(u32::to_le_bytes).as_flattened(), 1024)?;
        file.write_all_at(MAGIC, (PAGE_SIZE - MAGIC.len()) as u64)?;
        Ok((file, directory.to_owned()))
    };
    create_in(&first)
        .or_else(|error| create_in(&env::temp_dir()).or(Err(error)))
        .with_context(|| format!("--swap: cannot make a file in {}: set TMPDIR", first.display()))
}
