//! `toleo completions` and `toleo man-pages`, both made from the command line's definition.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

use crate::output::print;

pub fn completions(mut toleo: Command, shell: Shell) -> Result<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut toleo, "toleo", &mut script);
    print(&String::from_utf8(script)?).map(|()| 0)
}

pub fn man_pages(toleo: Command, directory: &Path) -> Result<u8> {
    clap_mangen::generate_to(toleo, directory)
        .with_context(|| format!("cannot write to {}", directory.display()))?;
    Ok(0)
}
