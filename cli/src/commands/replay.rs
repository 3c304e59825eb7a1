//! `toleo replay`: drives a device from a trace, with no guest. Its options are in [`ReplayArgs`],
//! because sweeps check them too.

use std::time::Instant;

use anyhow::Result;
use toleo_journal::Step;
use toleo_launcher::Outcome;
use toleo_launcher::host::check_writable;
use toleo_model::{Llc, Tally, summarise};
use toleo_stats::{Config, Figures, Report, ResetChance, Seconds, Stats};
use toleo_trace::{Batch, Memory, TraceFormat};

use crate::options::ReplayArgs;
use crate::output::{note, write_stats};
use crate::summary;
use crate::trace::Trace;

/// Returns the exit code.
pub fn run(args: &ReplayArgs) -> Result<u8> {
    let (path, model_file) = args.files()?;
    let (mut config, parameters) = (args.store.config(1)?, args.preset.parameters(model_file)?);
    args.all_files()?.check()?;
    check_writable("--stats", args.stats.as_deref())?;
    let (began, mut figures) = (Instant::now(), Figures::default());
    let trace = Trace::open(path, args.llc.is_some())?;
    let format = trace.format;

    // Our own traces have the stealth resets that happened. They stand, unless a chance is given.
    let cpus = if let TraceFormat::Toleo { cpus } = format { Some(cpus) } else { None };
    let keeps_resets = cpus.is_some() && !args.store.has_reset_chance();
    config.reset_log2 = config.reset_log2.filter(|_| !keeps_resets);
    let (mut llc, mut accesses) = (args.llc.map(|size| Llc::new(size.0)), 0);
    let mut tally = Tally::new(&parameters, cpus.unwrap_or(1), config)?;
    let memory = trace.reader.memory().cloned();
    if let Some(Memory { local_bytes, pool }) = memory.clone() {
        tally.set_pool(local_bytes, pool);
    }
    if args.study {
        tally.plan_study(&parameters);
    }

    let seconds = || began.elapsed().as_secs_f64();
    let with_census = |tally: &Tally| Report { census: Some(tally.census()), ..tally.report() };
    trace.read(|Batch { steps, written, clocks }| {
        for (index, step) in steps.into_iter().enumerate() {
            match step {
                Step::StealthReset(_) if !keeps_resets => continue,
                Step::Begin if !figures.is_in_region() => figures.mark(tally.report(), seconds()),
                Step::End if figures.is_in_region() => figures.mark(with_census(&tally), seconds()),
                _ => {}
            }
            if let Some(&clock) = clocks.get(index) {
                tally.arrives_at(clock);
            }
            if let Some(llc) = &mut llc {
                accesses += u64::from(matches!(step, Step::Fill(_) | Step::WriteBack(_)));
                llc.pass(step).into_iter().flatten().try_for_each(|step| tally.step(step))?;
                continue;
            }
            if let Some(&(Step::Fill(line) | Step::WriteBack(line))) = written.get(index) {
                tally.was_written_as(line);
            }
            tally.step(step)?;
        }
        figures.progress(tally.report(), seconds());
        Ok(())
    })?;
    let mut last = with_census(&tally);
    last.engine.accesses = accesses;
    figures.finish(last, seconds());

    if args.study && tally.counts().0.instructions.is_none() {
        note(
            "toleo: this trace counts no instructions, so it has no slowdown for --study to give\n",
        );
    }

    let outcome = match figures.report.device.rejected {
        0 => Outcome::Exited(0),
        rejected => Outcome::DeviceFull(format!(
            "the device rejected {rejected} UPDATEs, and a trace has no OS to make room: give a larger --dynamic"
        )),
    };
    let recorded = keeps_resets.then(|| ResetChance::Word("recorded".to_owned()));
    let stats = outcome.stamp(Stats {
        label: args.label.clone(),
        model: Some(summarise(&tally, parameters, &figures.at_end().device)),
        seconds: Seconds { total: seconds(), ..Seconds::default() },
        config: Config {
            trace: Some(path.to_string_lossy().into()),
            format: Some(format.name().into()),
            llc: args.llc.map(|size| size.0),
            pool: memory.map_or(0, |Memory { pool, .. }| pool.end - pool.start),
            dynamic: Some(config.dynamic_size),
            reset_log2: recorded.or(Some(config.reset_log2.into())),
            seed: config.seed,
            ..Config::default()
        },
        ..figures.to_stats()
    });
    note(&summary::of_replay(format.name(), &stats, args.quiet));
    write_stats(args.stats.as_deref(), &stats)?;
    Ok(outcome.name_and_code().1)
}
