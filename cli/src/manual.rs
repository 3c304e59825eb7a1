//! `toleo completions` and `toleo man-pages`, both made from the command line's definition.

use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::args::Args;

pub fn completions(shell: Shell) -> Result<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Args::command(), "toleo", &mut script);
    crate::print(&String::from_utf8(script)?).map(|()| 0)
}

pub fn man_pages(directory: &Path) -> Result<u8> {
    clap_mangen::generate_to(Args::command(), directory)
        .with_context(|| format!("cannot write to {}", directory.display()))?;
    Ok(0)
}
