//! `toleo replay`: drives a device from a trace, with no guest.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use toleo_engine::{Report, Step};
use toleo_model::{Llc, Tally};
use toleo_trace::{Memory, Reader, TraceFormat};

use crate::args::{StoreArgs, values};
use crate::figures::Figures;
use crate::model::{self, Modelled};
use crate::outcome::Outcome;
use crate::size::Size;
use crate::usage::Usage;
use crate::{note, stats, summary};

#[derive(clap::Args)]
#[command(override_usage = "toleo replay [OPTIONS] <TRACE>")]
pub struct ReplayArgs {
    /// A trace of `toleo run --record`, DRAMsim3, Ramulator 1 or 2, or DRAMSys, plain or gzip; - for
    /// standard input
    #[arg(required_unless_present = "model")]
    trace: Option<PathBuf>,
    /// The trace lies above the caches: send it through an LLC of this size, from 16K to 1G
    #[arg(long, value_name = "SIZE", value_parser = values::llc)]
    llc: Option<Size>,
    /// Model what each scheme would cost, with the paper's parameters (as always) or this TOML file's
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    model: Option<Option<PathBuf>>,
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

impl ReplayArgs {
    /// The trace and the model's file. A bare `--model` takes the trace for its own if that is next.
    fn files(&self) -> Result<(&Path, Option<&Path>), Usage> {
        let is_toml =
            |path: &Path| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"));
        match (self.trace.as_deref(), self.model.as_ref().and_then(Option::as_deref)) {
            (Some(trace), model) => Ok((trace, model)),
            (None, Some(trace)) if !is_toml(trace) => Ok((trace, None)),
            _ => Err(Usage("name a trace: toleo replay TRACE [--model [FILE]]".to_owned())),
        }
    }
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
    let (trace, model_file) = args.files()?;
    let (mut config, parameters) = (args.store.config(1)?, model::parameters(model_file)?);
    stats::check_writable("--stats", args.stats.as_deref())?;
    let at_line = |error| Usage(format!("{}:{error}", trace.display()));
    let (began, mut figures) = (Instant::now(), Figures::default());
    let reader = Reader::new(open(trace, args.stats.as_deref())?).map_err(at_line)?;
    let format = reader
        .format()
        .ok_or_else(|| Usage(format!("{} has no access in it: name a trace", trace.display())))?;

    // Our own traces have the stealth resets that happened. They stand, unless a chance is given.
    let cpus = if let TraceFormat::Toleo { cpus } = format { Some(cpus) } else { None };
    let keeps_resets = cpus.is_some() && !args.store.has_reset_chance();
    config.reset_log2 = config.reset_log2.filter(|_| !keeps_resets);
    if cpus.is_some() && args.llc.is_some() {
        return Err(Usage(
            "a trace of ours lies below the LLC already: leave out --llc".to_owned(),
        )
        .into());
    }
    let (mut llc, mut accesses) = (args.llc.map(|size| Llc::new(size.0)), 0);
    let mut tally = Tally::new(&parameters, cpus.unwrap_or(1), config)?;
    let memory = reader.memory().cloned();
    if let Some(Memory { local_bytes, pool }) = memory.clone() {
        tally.set_pool(local_bytes, pool);
    }

    let seconds = || began.elapsed().as_secs_f64();
    let with_census = |tally: &Tally| Report { census: Some(tally.census()), ..tally.report() };
    let doubtful_read = reader.doubtful_read();
    for batch in reader.into_batches() {
        let mut steps = batch.map_err(at_line)?;
        if let Some(llc) = &mut llc {
            let (below, more) = llc.filter(&steps);
            (steps, accesses) = (below, accesses + more);
        }
        for step in steps {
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
    let mut last = with_census(&tally);
    last.engine.accesses = accesses;
    figures.finish(last, seconds());

    if let Some(kind) = doubtful_read.get() {
        note(&format!(
            "toleo: the kind {kind:?} counts as a read, as in DRAMsim3: write WRITE for a write\n"
        ));
    }
    if format == TraceFormat::RamulatorUnfiltered && llc.is_none() {
        note(
            "toleo: this format lies above the caches, yet every access went to memory: give --llc SIZE\n",
        );
    }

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
            "trace": trace.to_string_lossy(),
            "format": format.name(),
            "llc": args.llc,
            "pool": memory.map_or(0, |Memory { pool, .. }| pool.end - pool.start),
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
