//! The workloads, as their program lists them.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Listed {
    pub name: String,
    pub family: String,
    pub paper_mpki: Option<f64>,
    pub fast_forward: bool,
    pub cpus: u64,
    /// For the full input, and for the quick one.
    pub pool_mib: [u64; 2],
}

pub fn list(program: &Path) -> Result<Vec<Listed>> {
    let output = Command::new(program).arg("--list").output();
    let output = output.with_context(|| {
        format!("cannot run {}: run 'make', or install again", program.display())
    })?;
    Ok(serde_json::from_slice(&output.stdout)?)
}
