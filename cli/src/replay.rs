//! `toleo replay`: drives a device from a trace, with no guest.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use toleo_engine::{Report, Step};
use toleo_model::Tally;
use toleo_trace::{Reader, TraceFormat};

use crate::args::StoreArgs;
use crate::figures::Figures;
use crate::model::{self, Modelled};
use crate::outcome::Outcome;
use crate::usage::Usage;
use crate::{note, stats, summary};

#[derive(clap::Args)]
pub struct ReplayArgs {
    /// A trace of `toleo run --record`, DRAMsim3 or Ramulator, plain or gzip; - for standard input
    trace: PathBuf,
    /// Change the cost model's parameters with this TOML file
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// The replay's name in the stats and in reports
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// Print no summary
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    store: StoreArgs,
}

fn open(path: &Path, stats: Option<&Path>) -> Result<Box<dyn Read + Send>, Usage> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    match File::open(path) {
        Err(error) => Err(Usage(format!("cannot open the trace {}: {error}", path.display()))),
        Ok(_) if stats.and_then(identity) == identity(path) => {
            Err(Usage("--stats names the trace itself: name another file".to_owned()))
        }
        Ok(file) => Ok(Box::new(file)),
    }
}

/// Returns the exit code.
pub fn run(args: &ReplayArgs) -> Result<u8> {
    let (mut config, parameters) =
        (args.store.config(1)?, model::parameters(args.model.as_deref())?);
    stats::check_writable("--stats", args.stats.as_deref())?;
    let at_line = |error| Usage(format!("{}:{error}", args.trace.display()));
    let (began, mut figures) = (Instant::now(), Figures::default());
    let reader = Reader::new(open(&args.trace, args.stats.as_deref())?).map_err(at_line)?;
    let format = reader.format().ok_or_else(|| {
        Usage(format!("{} has no access in it: name a trace", args.trace.display()))
    })?;

    // Our own traces have the stealth resets that happened. They stand, unless a chance is given.
    let cpus = if let TraceFormat::Toleo { cpus } = format { Some(cpus) } else { None };
    let keeps_resets = cpus.is_some() && !args.store.has_reset_chance();
    config.reset_log2 = config.reset_log2.filter(|_| !keeps_resets);
    let mut tally = Tally::new(&parameters, cpus.unwrap_or(1), config)?;

    let seconds = || began.elapsed().as_secs_f64();
    let with_census = |tally: &Tally| Report { census: Some(tally.census()), ..tally.report() };
    for batch in reader.into_batches() {
        for step in batch.map_err(at_line)? {
            match step {
                Step::StealthReset(_) if !keeps_resets => continue,
                Step::Begin if !figures.is_in_region() => figures.mark(tally.report(), seconds()),
                Step::End if figures.is_in_region() => figures.mark(with_census(&tally), seconds()),
                _ => {}
            }
            tally.step(step)?;
        }
        figures.progress(tally.report(), seconds());
    }
    figures.finish(with_census(&tally), seconds());

    let outcome = match figures.report.device.rejected {
        0 => Outcome::Exited(0),
        rejected => Outcome::DeviceFull(format!(
            "the device rejected {rejected} UPDATEs, and a trace has no OS to make room: give a larger --dynamic"
        )),
    };
    let (modelled, total) = (Modelled::new(&tally, parameters), seconds());
    note(&summary::of_replay(
        &outcome,
        (!args.quiet).then_some((&figures, &modelled)),
        format.name(),
        total,
    ));
    let own = json!({
        "label": args.label,
        "seconds": {"total": total},
        "config": {
            "trace": args.trace.to_string_lossy(),
            "format": format.name(),
            "dynamic": config.dynamic_size,
            "reset_log2": if keeps_resets { json!("recorded") } else { stats::reset_log2(&config) },
            "seed": config.seed,
        },
    });
    if let Some(path) = &args.stats {
        stats::write(path, &outcome, &figures, Some(&modelled), &own)?;
    }
    Ok(outcome.name_and_code().1)
}
