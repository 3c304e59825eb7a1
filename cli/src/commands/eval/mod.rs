//! `toleo eval`: the paper's evaluation, and the experiments that a real kernel adds, as one sweep.

mod listed;
mod plan;
mod tables;

use std::path::PathBuf;

use anyhow::{Result, bail};
use toleo_files::Files;
use toleo_launcher::host::Size;
use toleo_launcher::{Images, Kernel, Usage};
use toleo_report::Outputs;

use self::plan::Plan;
use crate::cases;
use crate::options::{KernelArgs, Placement, PoolArgs, PresetArg};
use crate::output::{note, print};
use crate::program::installation;

#[derive(clap::Args)]
#[command(after_help = "Run it again to do only what is missing. The exit code is as for sweep.")]
pub struct EvalArgs {
    /// Only these workloads and their experiments [default: all]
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
    preset: PresetArg,
    #[command(flatten)]
    placement: Placement,
    #[command(flatten)]
    pool: PoolArgs,
    #[command(flatten)]
    kernel: KernelArgs,
}

/// Returns the exit code.
pub fn run(args: &EvalArgs) -> Result<u8> {
    args.preset.parameters(args.model.as_deref())?;
    let (kernel, installation) = (args.kernel.choice().or(Kernel::Small), installation()?);
    kernel.check()?;
    let program = installation.ready()?.path("toleo-workloads");
    let mut workloads = listed::list(&program)?;
    let names = Vec::from_iter(workloads.iter().map(|workload| workload.name.as_str()));
    if let Some(unknown) = args.workloads.iter().find(|name| !names.contains(&name.as_str())) {
        bail!(Usage(format!("there is no workload '{unknown}': choose from {}", names.join(" "))));
    }
    workloads.retain(|it| args.workloads.is_empty() || args.workloads.contains(&it.name));

    let plan = Plan {
        quick: args.quick,
        model: args.model.clone(),
        preset: args.preset.preset,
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
    let [html, csv, svg, text] =
        ["report.html", "runs.csv", "charts", "tables.txt"].map(|name| output.join(name));
    let mut files = Files::default();
    files.writes("a result in --output", [&html, &csv, &text]);
    let charts = std::fs::read_dir(&svg).into_iter().flatten().flatten().map(|it| it.path());
    files.writes("a chart in --output", charts.filter(|it| it.extension() == Some("svg".as_ref())));
    let (summary, code) = cases::execute(&args.placement.sweep(output.clone())?, &cases, files)?;
    if code > 128 || summary.stats.is_empty() {
        return Ok(code);
    }

    let runs = toleo_report::load(&summary.stats)?;
    let [html, csv, svg] = [html, csv, svg].map(Some);
    toleo_report::write_evaluation(&runs, &Outputs { html, csv, svg })?;
    let (of_runs, means) =
        (tables::render(&summary.stats, &workloads)?, toleo_report::comparison(&runs));
    let tables = format!("{of_runs}\n{}{means}", toleo_report::answer(&runs));
    std::fs::write(text, &tables)?;
    note(&format!("toleo: wrote {}\n", output.join("report.html").display()));
    print(&tables).map(|()| code)
}
