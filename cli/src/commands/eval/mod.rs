//! `toleo eval`: the paper's evaluation, and the experiments that a real kernel adds, as one sweep.

mod plan;
mod tables;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use toleo_launcher::host::Size;
use toleo_launcher::{Images, Kernel, Usage};
use toleo_report::Outputs;

use self::plan::Plan;
use crate::cases;
use crate::options::{KernelArgs, Placement, PoolArgs, model};
use crate::output::{note, print};
use crate::program::installation;

#[derive(clap::Args)]
#[command(after_help = "Run it again to do only what is missing. The exit code is as for sweep.")]
pub struct EvalArgs {
    /// Only these workloads and their experiments [default: all twelve]
    #[arg(value_name = "WORKLOAD")]
    workloads: Vec<String>,
    /// Inputs and cache an eighth of the size
    #[arg(long)]
    quick: bool,
    /// The folder for results, logs and the report [default: toleo-eval, or toleo-eval-quick]
    #[arg(long, short, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Change the cost model's parameters with this TOML file
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    #[command(flatten)]
    placement: Placement,
    #[command(flatten)]
    pool: PoolArgs,
    #[command(flatten)]
    kernel: KernelArgs,
}

#[derive(Deserialize)]
struct Listed {
    name: String,
}

fn list(program: &Path) -> Result<Vec<String>> {
    let output = Command::new(program).arg("--list").output();
    let output = output.with_context(|| {
        format!("cannot run {}: run 'make', or install again", program.display())
    })?;
    let listed: Vec<Listed> = serde_json::from_slice(&output.stdout)?;
    Ok(listed.into_iter().map(|workload| workload.name).collect())
}

/// Returns the exit code.
pub fn run(args: &EvalArgs) -> Result<u8> {
    model::parameters(args.model.as_deref())?;
    let (kernel, installation) = (args.kernel.choice().or(Kernel::Small), installation()?);
    kernel.check()?;
    let program = installation.ready()?.path("toleo-workloads");
    let mut workloads = list(&program)?;
    if let Some(unknown) = args.workloads.iter().find(|name| !workloads.contains(name)) {
        bail!(Usage(format!(
            "there is no workload '{unknown}': choose from {}",
            workloads.join(" ")
        )));
    }
    workloads.retain(|name| args.workloads.is_empty() || args.workloads.contains(name));

    let plan = Plan {
        quick: args.quick,
        model: args.model.clone(),
        pool: args.pool.clone(),
        program,
        images: Images::ready(&installation, &kernel)?,
        kernel,
        llc: if args.quick { 256 << 10 } else { 2 << 20 },
    };
    let cases: Vec<_> = workloads.iter().flat_map(|workload| plan.cases(workload)).collect();
    let default = if args.quick { "toleo-eval-quick" } else { "toleo-eval" };
    let output = args.output.clone().unwrap_or_else(|| default.into());
    note(&format!("toleo: a cache of {}, and results in {}\n", Size(plan.llc), output.display()));
    let (summary, code) = cases::execute(&args.placement.sweep(output.clone())?, &cases)?;
    if code > 128 || summary.stats.is_empty() {
        return Ok(code);
    }

    let runs = toleo_report::load(&summary.stats)?;
    let [html, csv, svg] =
        ["report.html", "runs.csv", "charts"].map(|name| Some(output.join(name)));
    toleo_report::write(&runs, &Outputs { html, csv, svg })?;
    let tables =
        format!("{}\n{}", tables::render(&summary.stats)?, toleo_report::comparison(&runs));
    std::fs::write(output.join("tables.txt"), &tables)?;
    note(&format!("toleo: wrote {}\n", output.join("report.html").display()));
    print(&tables).map(|()| code)
}
