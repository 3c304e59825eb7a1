//! Self-checking workloads that stand in for the Toleo paper's benchmarks.

mod catalog;
mod checksum;
mod databases;
mod genomics;
mod graphs;
mod llama2;
mod programs;
mod tiering;
mod workload;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use serde::Serialize;

use crate::catalog::{CATALOG, Entry};
use crate::programs::child;
use crate::workload::Setting;

/// Runs one workload, checks its result and prints a line of JSON.
#[derive(Parser)]
#[command(version)]
struct Args {
    /// The workload to run
    #[arg(value_name = "NAME", value_parser = catalog::parser())]
    #[arg(required_unless_present_any = ["list", child::EXEC_OPTION])]
    workload: Option<&'static Entry>,
    /// Print the workloads as a JSON array
    #[arg(long, exclusive = true)]
    list: bool,
    /// Use an input about an eighth of the size
    #[arg(long)]
    quick: bool,
    /// Seed of the generated input
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Debian root that holds the databases and the aligners [default: search PATH]
    #[arg(long, value_name = "DIR")]
    toolbox: Option<PathBuf>,
    /// A shell command to run once the input is made. Its $1 is the process that holds the data
    #[arg(long, value_name = "COMMAND")]
    before_region: Option<OsString>,
    #[arg(id = child::EXEC_OPTION, long = child::EXEC_OPTION, hide = true, exclusive = true)]
    #[arg(num_args = 2.., allow_hyphen_values = true)]
    exec: Option<Vec<OsString>>,
}

#[derive(Serialize)]
struct Report {
    workload: &'static str,
    footprint_bytes: usize,
    /// In hexadecimal, because many readers of JSON round a 64-bit number.
    checksum: String,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    metrics: BTreeMap<&'static str, f64>,
}

fn run(args: Args) -> Result<()> {
    if let Some(words) = args.exec {
        match child::exec(&words)? {}
    }
    let line = match args.workload {
        None => serde_json::to_string(&CATALOG)?,
        Some(entry) => {
            let setting = Setting::new(args.seed, args.toolbox);
            let outcome = (entry.measure)(args.quick, setting, args.before_region.as_deref())
                .context(entry.name)?;
            serde_json::to_string(&Report {
                workload: entry.name,
                footprint_bytes: outcome.footprint_bytes,
                checksum: format!("{:016x}", outcome.checksum),
                metrics: outcome.metrics.into_iter().collect(),
            })?
        }
    };
    Ok(writeln!(io::stdout(), "{line}")?)
}

fn main() -> ExitCode {
    match run(Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("toleo-workloads: {error:#}");
            ExitCode::FAILURE
        }
    }
}
