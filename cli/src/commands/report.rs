//! `toleo report`: stats files in, a page of charts out.

use std::path::PathBuf;

use anyhow::Result;
use toleo_report::{Outputs, load, write};

use crate::output::note;

#[derive(clap::Args)]
pub struct ReportArgs {
    /// Files that --stats wrote, up to 10,000. A directory stands for its *.json
    #[arg(value_name = "FILE-OR-DIR", required = true)]
    inputs: Vec<PathBuf>,
    /// The page, which works offline
    #[arg(long, short, value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
    /// Also write a table, with one row for each run
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also write each chart as an SVG file here
    #[arg(long, value_name = "DIR")]
    svg: Option<PathBuf>,
}

/// Returns the exit code.
pub fn run(args: &ReportArgs) -> Result<u8> {
    let runs = load(&args.inputs)?;
    let outputs =
        Outputs { html: Some(args.output.clone()), csv: args.csv.clone(), svg: args.svg.clone() };
    write(&runs, &outputs)?;
    let (page, failed) = (args.output.display(), runs.iter().filter(|run| !run.passed()).count());
    note(&format!("toleo: wrote {page}; runs: {} passed, {failed} failed\n", runs.len() - failed));
    Ok(0)
}
