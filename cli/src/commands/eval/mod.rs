//! `toleo eval`: the paper's evaluation, and the experiments that a real kernel adds, as one sweep.

mod listed;
mod plan;
mod scripts;
mod tables;
mod throughput;
mod tiering;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use toleo_files::Files;
use toleo_launcher::host::Size;
use toleo_launcher::{Clock, Images, Kernel, PoolUse, Usage};
use toleo_report::Outputs;
use toleo_sweep::Case;

use self::listed::Listed;
use self::plan::Plan;
use self::throughput::Results;
use crate::options::values::choice;
use crate::options::{KernelArgs, Placement, PoolArgs, PresetArg};
use crate::output::{note, print};
use crate::program::installation;
use crate::{cases, exit};

/// The pool of `--tiering`, unless `--pool` gives another.
const TIERING_POOL: u64 = 256 << 20;
/// The files in the output folder: the page, the CSV file, the charts and the printed tables.
const RESULTS: [&str; 4] = ["report.html", "runs.csv", "charts", "tables.txt"];

#[derive(clap::Args)]
#[command(after_help = "Run it again to do only what is missing. The exit code is as for sweep.")]
pub struct EvalArgs {
    /// Only these workloads and their experiments [default: all]
    #[arg(value_name = "WORKLOAD")]
    workloads: Vec<String>,
    /// Run the tiering study instead: the throughput of two key-value workloads, for each placement of their pages and each mode
    #[arg(long)]
    tiering: bool,
    /// Smaller inputs, and a smaller cache
    #[arg(long)]
    quick: bool,
    /// The folder for results, logs and the report [default: toleo-eval or toleo-tiering, with -quick for --quick]
    #[arg(long, short, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Change the cost model's parameters with this TOML file
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// What the guests' clocks and timers follow [default: host, or model with --tiering]
    #[arg(long, value_parser = choice::<Clock>())]
    clock: Option<Clock>,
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
    if args.tiering && args.pool.usage() != PoolUse::Ram {
        bail!(Usage("--tiering needs the pool as RAM: leave out --pool-as".to_owned()));
    }
    if args.tiering && args.clock == Some(Clock::Host) {
        let why = "by the host's clock no memory is slower than another: leave out --clock";
        bail!(Usage(format!("--tiering needs the model's clock, since {why}")));
    }
    let (kernel, installation) = (args.kernel.choice().or(Kernel::Small), installation()?);
    kernel.check()?;
    let program = installation.ready()?.path("toleo-workloads");
    let workloads = args.chosen(listed::list(&program)?)?;
    let plan = Plan {
        quick: args.quick,
        clock: args.clock.or(args.tiering.then_some(Clock::Model)),
        model: args.model.clone(),
        preset: args.preset.preset,
        pool: if args.tiering { args.pool.or(TIERING_POOL) } else { args.pool.clone() },
        program,
        images: Images::ready(&installation, &kernel)?,
        kernel,
        llc: if args.tiering { [256 << 10, 64 << 10] } else { [2 << 20, 256 << 10] }
            [usize::from(args.quick)],
    };
    let name = if args.tiering { "toleo-tiering" } else { "toleo-eval" };
    let default = format!("{name}{}", if args.quick { "-quick" } else { "" });
    let output = args.output.clone().unwrap_or_else(|| default.into());
    note(&format!("toleo: a cache of {}, and results in {}\n", Size(plan.llc), output.display()));
    let evaluate = if args.tiering { of_tiering } else { of_paper };
    evaluate(args, &plan, &workloads, &output)
}

fn of_paper(args: &EvalArgs, plan: &Plan, workloads: &[Listed], output: &Path) -> Result<u8> {
    let cases: Vec<_> = workloads.iter().flat_map(|workload| plan.cases(workload)).collect();
    args.sweep(&cases, output, |stats, outputs| {
        let runs = toleo_report::load(stats)?;
        toleo_report::write_evaluation(&runs, outputs)?;
        let (of_runs, means) = (tables::render(stats, workloads)?, toleo_report::comparison(&runs));
        Ok(format!("{of_runs}\n{}{means}", toleo_report::answer(&runs)))
    })
}

fn of_tiering(args: &EvalArgs, plan: &Plan, workloads: &[Listed], output: &Path) -> Result<u8> {
    let trials: Vec<_> = workloads.iter().flat_map(|it| tiering::trials(plan, it)).collect();
    let cases: Vec<_> = trials.iter().map(|trial| trial.case.clone()).collect();
    let mut unmoved = Vec::new();
    let code = args.sweep(&cases, output, |stats, outputs| {
        toleo_report::write(&toleo_report::load(stats)?, outputs)?;
        let results = Results::read(stats)?;
        unmoved = results.unmoved(&trials);
        Ok(results.table(&trials))
    })?;
    for label in &unmoved {
        note(&format!("toleo: no page moved in {label}, so it does not measure promotion\n"));
    }
    Ok(if unmoved.is_empty() { code } else { exit::SOME_FAILED })
}

impl EvalArgs {
    /// The workloads that were asked for, among those of this kind of evaluation.
    fn chosen(&self, all: Vec<Listed>) -> Result<Vec<Listed>, Usage> {
        let (mut workloads, others): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|it| (it.family == "tiering") == self.tiering);
        let names = Vec::from_iter(workloads.iter().map(|workload| workload.name.as_str()));
        if let Some(unknown) = self.workloads.iter().find(|name| !names.contains(&name.as_str())) {
            let place = match (others.iter().any(|it| it.name == *unknown), self.tiering) {
                (false, _) => "",
                (true, true) => " with --tiering",
                (true, false) => " without --tiering",
            };
            let names = names.join(" ");
            return Err(Usage(format!(
                "there is no workload '{unknown}'{place}: choose from {names}"
            )));
        }
        workloads.retain(|it| self.workloads.is_empty() || self.workloads.contains(&it.name));
        Ok(workloads)
    }

    /// Runs the cases. `report` then writes the report of their stats, and returns the tables to print.
    fn sweep(
        &self,
        cases: &[Case],
        output: &Path,
        report: impl FnOnce(&[PathBuf], &Outputs) -> Result<String>,
    ) -> Result<u8> {
        let [html, csv, svg, text] = RESULTS.map(|name| output.join(name));
        let mut files = Files::default();
        files.writes("a result in --output", [&html, &csv, &text]);
        let charts = std::fs::read_dir(&svg).into_iter().flatten().flatten().map(|it| it.path());
        files.writes(
            "a chart in --output",
            charts.filter(|it| it.extension() == Some("svg".as_ref())),
        );
        let (summary, code) =
            cases::execute(&self.placement.sweep(output.to_owned())?, cases, files)?;
        if code > 128 || summary.stats.is_empty() {
            return Ok(code);
        }
        let outputs = Outputs { html: Some(html.clone()), csv: Some(csv), svg: Some(svg) };
        let tables = report(&summary.stats, &outputs)?;
        std::fs::write(text, &tables)?;
        note(&format!("toleo: wrote {}\n", html.display()));
        print(&tables).map(|()| code)
    }
}
