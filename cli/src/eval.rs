//! `toleo eval`: the paper's evaluation, and the experiments that a real kernel adds, as one sweep.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use toleo_report::Outputs;
use toleo_sweep::Case;

use crate::args::{Kernel, KernelArgs};
use crate::installation::{Images, Installation};
use crate::outcome::Usage;
use crate::size::Size;
use crate::sweep::{self, Placement};
use crate::{eval_table, model, note, print, report};

/// Runs in the guest before the workload, which is `"$@"`.
const HOOK_OFF: &str = "echo 0 >/sys/class/misc/toleo/free_hook";
const THP_ON: &str = "echo always >/sys/kernel/mm/transparent_hugepage/enabled";
const POLICIES: [&str; 3] = ["lru", "oldest", "largest"];

/// The workloads that each experiment varies.
const FOR_HOOK: [&str; 2] = ["bfs", "sqlite"];
const FOR_THP: [&str; 2] = ["pr", "memcached"];
const FOR_POLICIES: [&str; 1] = ["sqlite"];
const FOR_CACHE: [&str; 2] = ["pr", "sqlite"];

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
    kernel: KernelArgs,
}

#[derive(Deserialize)]
struct Listed {
    name: String,
}

/// What all cases share.
struct Plan<'a> {
    args: &'a EvalArgs,
    program: PathBuf,
    images: Images,
    llc: u64,
}

impl Plan<'_> {
    /// `prepare` is a shell command that runs in the guest first.
    fn case(&self, workload: &str, variant: &str, options: &[String], prepare: &str) -> Case {
        let mut words: Vec<OsString> = vec!["run".into(), "--seed=1".into()];
        words.extend(self.args.kernel.or(Kernel::Small).words());
        words.extend(options.iter().map(OsString::from));
        if !options.iter().any(|option| option.starts_with("--llc")) {
            words.push(format!("--llc={}", self.llc).into());
        }
        words.push("--model".into());
        words.extend(self.args.model.iter().map(|path| Path::new(".").join(path).into()));
        words.extend(
            ["--", "sh", "-ec", &format!("{prepare}\nexec \"$@\""), "sh"].map(OsString::from),
        );
        words.extend([
            self.program.clone().into(),
            workload.into(),
            "--toolbox".into(),
            self.images.toolbox().into(),
        ]);
        words.extend(self.args.quick.then(|| "--quick".into()));

        let label =
            if variant.is_empty() { workload.to_owned() } else { format!("{workload}/{variant}") };
        let mut case = Case::new(label, words);
        case.inputs.extend([
            self.program.clone(),
            self.images.plugin.clone(),
            self.images.initramfs(),
        ]);
        case.inputs.extend(self.args.model.clone());
        case
    }

    /// A workload as it is, and then in each experiment that has it.
    fn cases(&self, workload: &str) -> Vec<Case> {
        let mut cases = vec![self.case(workload, "", &[], "")];
        if FOR_HOOK.contains(&workload) {
            // Frees matter when frames are used again, so the workload runs twice.
            for (variant, prepare) in [("again", ""), ("again-hook-off", HOOK_OFF)] {
                cases.push(self.case(workload, variant, &[], &format!("{prepare}\n\"$@\"")));
            }
        }
        if FOR_THP.contains(&workload) {
            cases.push(self.case(workload, "thp", &[], THP_ON));
        }
        if FOR_CACHE.contains(&workload) {
            cases.push(self.case(workload, "llc-x8", &[format!("--llc={}", 8 * self.llc)], ""));
        }
        for policy in POLICIES.iter().filter(|_| FOR_POLICIES.contains(&workload)) {
            let dynamic = format!("--dynamic={}", if self.args.quick { "16K" } else { "64K" });
            cases.push(self.case(
                workload,
                policy,
                &[dynamic],
                &format!("toleoctl policy {policy} >&2"),
            ));
        }
        cases
    }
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
    args.kernel.check()?;
    let program = Installation::ready()?.path("toleo-workloads");
    let mut workloads = list(&program)?;
    if let Some(unknown) = args.workloads.iter().find(|name| !workloads.contains(name)) {
        bail!(Usage(format!(
            "there is no workload '{unknown}': choose from {}",
            workloads.join(" ")
        )));
    }
    workloads.retain(|name| args.workloads.is_empty() || args.workloads.contains(name));

    let plan = Plan {
        args,
        program,
        images: Images::ready(&args.kernel.or(Kernel::Small))?,
        llc: if args.quick { 256 << 10 } else { 2 << 20 },
    };
    let cases: Vec<_> = workloads.iter().flat_map(|workload| plan.cases(workload)).collect();
    let default = if args.quick { "toleo-eval-quick" } else { "toleo-eval" };
    let output = args.output.clone().unwrap_or_else(|| default.into());
    note(&format!("toleo: a cache of {}, and results in {}\n", Size(plan.llc), output.display()));
    let (summary, code) = sweep::execute(&args.placement.sweep(output.clone())?, &cases)?;
    if code > 128 || summary.stats.is_empty() {
        return Ok(code);
    }

    let runs = toleo_report::load(&summary.stats).map_err(report::classify)?;
    let [html, csv, svg] =
        ["report.html", "runs.csv", "charts"].map(|name| Some(output.join(name)));
    toleo_report::write(&runs, &Outputs { html, csv, svg }).map_err(report::classify)?;
    let tables =
        format!("{}\n{}", eval_table::render(&summary.stats)?, toleo_report::comparison(&runs));
    std::fs::write(output.join("tables.txt"), &tables)?;
    note(&format!("toleo: wrote {}\n", output.join("report.html").display()));
    print(&tables).map(|()| code)
}
