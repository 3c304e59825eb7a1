//! `toleo-layout`: checks the workspace of the current directory, and exits with 1 for a fault.

mod circles;
mod layers;
mod mentions;
mod modules;
mod workspace;

use std::process::ExitCode;

use anyhow::Result;

use crate::workspace::Workspace;

/// The driver is a crate that cargo does not know.
const DRIVER: &str = "kmod/main.rs";

fn main() -> Result<ExitCode> {
    let workspace = Workspace::read()?;
    let mut faults = layers::check(layers::LAYERS, &workspace.crates);
    let roots = workspace.crates.iter().flat_map(|it| it.roots.iter().cloned());
    faults.extend(circles::find(&workspace.top, roots.chain([DRIVER.into()]))?);
    faults.iter().for_each(|fault| eprintln!("layout: {fault}"));
    Ok(if faults.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
