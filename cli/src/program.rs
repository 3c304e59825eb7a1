//! The command's own file.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use anyhow::{Context, Result};
use toleo_launcher::Installation;

/// Its path, as it was when first asked for. Once a build has replaced the file, the kernel's answer
/// ends in "(deleted)".
pub fn this_program() -> Result<&'static Path> {
    static PATH: LazyLock<Option<PathBuf>> = LazyLock::new(|| env::current_exe().ok());
    PATH.as_deref().context("cannot find the command's own file: mount /proc")
}

/// The parts that go with it.
pub fn installation() -> Result<Installation> {
    Installation::of(this_program()?)
}
