//! `toleo convert`: writes a trace in another simulator's format.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use toleo_files::Files;
use toleo_launcher::Usage;
use toleo_launcher::host::{Size, check_writable};
use toleo_model::Llc;
use toleo_trace::{Batch, Exported, Exporter, Target, TraceFormat};

use crate::options::values;
use crate::output::note;
use crate::trace::{self, Trace};

/// One instruction in each cycle of a core at 3.2 GHz, against the 1.6 GHz of DDR4-3200.
const CLOCKS_PER_INSTRUCTION: f64 = 0.5;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// ADDRESS READ|WRITE CYCLE
    Dramsim3,
    /// ADDRESS R|W, for Ramulator 1 with --mode=dram
    RamulatorMemory,
    /// INSTRUCTIONS READ and perhaps WRITE, for Ramulator 1 with --mode=cpu and Ramulator 2's SimpleO3
    RamulatorCpu,
    /// LD|ST ADDRESS, for Ramulator 2's LoadStoreTrace
    RamulatorLoadStore,
}

#[derive(clap::Args)]
pub struct ConvertArgs {
    /// A trace of `toleo run --record`, or any other that `toleo replay` reads; - for standard input
    trace: PathBuf,
    /// The file to write, in gzip if its name ends in .gz [default: standard output]
    output: Option<PathBuf>,
    /// Its format
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    to: Format,
    /// The trace lies above the caches: write what an LLC of this size lets through, from 16K to 1G
    #[arg(long, value_name = "SIZE", value_parser = values::llc)]
    llc: Option<Size>,
    /// The DDR clocks that an instruction takes, for DRAMsim3's cycles: 0 to 1000 [default: 0.5]
    #[arg(long, value_name = "CLOCKS", value_parser = clocks)]
    clocks_per_instruction: Option<f64>,
}

fn clocks(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|it| (0.0..=1000.0).contains(it)).ok_or("give a number from 0 to 1000")
}

impl ConvertArgs {
    fn target(&self) -> Result<Target, Usage> {
        Ok(match (self.to, self.clocks_per_instruction) {
            (Format::Dramsim3, clocks) => Target::Dramsim3 {
                clocks_per_instruction: clocks.unwrap_or(CLOCKS_PER_INSTRUCTION),
            },
            (_, Some(_)) => {
                let why = "only DRAMsim3's format has cycles: leave out --clocks-per-instruction";
                return Err(Usage(why.to_owned()));
            }
            (Format::RamulatorMemory, None) => Target::RamulatorMemory,
            (Format::RamulatorCpu, None) => Target::RamulatorCpu,
            (Format::RamulatorLoadStore, None) => Target::RamulatorLoadStore,
        })
    }
}

/// Returns the exit code.
pub fn run(args: &ConvertArgs) -> Result<u8> {
    let (target, output) =
        (args.target()?, args.output.as_deref().filter(|&it| it != Path::new("-")));
    let (name, mut files) = (output.unwrap_or(Path::new("/dev/stdout")), Files::default());
    files.reads("the trace", [trace::file(&args.trace)]);
    files.writes("the output", [name]);
    files.check()?;
    check_writable("the output", output)?;

    let trace = Trace::open(&args.trace, args.llc.is_some())?;
    let cannot_write = || format!("cannot write {}", name.display());
    let sink: Box<dyn Write> = match output {
        Some(path) => Box::new(toleo_files::create(path).with_context(cannot_write)?),
        None => Box::new(io::stdout().lock()),
    };
    let gzip = name.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz"));
    let has_cycles = trace.format == TraceFormat::Dramsim3;
    let llc = args.llc.map(|size| Llc::new(size.0));
    let done = match copy(trace, llc, Exporter::new(sink, gzip, target)) {
        Ok(done) => done,
        Err(error) => match error.downcast_ref().map(io::Error::kind) {
            Some(io::ErrorKind::BrokenPipe) => return Ok(0),
            Some(_) => return Err(error.context(cannot_write())),
            None => return Err(error.context(format!("{} is incomplete", name.display()))),
        },
    };

    note(&format!("toleo: wrote {} reads and {} writes\n", done.reads, done.writes));
    let needs_pace = match args.to {
        Format::Dramsim3 => !has_cycles,
        other => matches!(other, Format::RamulatorCpu),
    };
    if needs_pace && done.instructions == 0 {
        note("toleo: this trace counts no instructions, so its accesses follow without a gap\n");
    }
    if done.lone_writes > 0 {
        note(&format!(
            "toleo: {} writes found no read to share a line with, and have -1 in its place: \
             Ramulator 2 skips that, and Ramulator 1 takes it for a read\n",
            done.lone_writes
        ));
    }
    Ok(0)
}

fn copy(trace: Trace, mut llc: Option<Llc>, mut to: Exporter<impl Write>) -> Result<Exported> {
    // As for the model's DDR. A place in a DRAM is no address.
    let keeps_addresses = llc.is_none() && trace.format != TraceFormat::RamulatorReadWrite;
    trace.read(|Batch { steps, written, clocks, .. }| {
        let steps = if keeps_addresses && !written.is_empty() { written } else { steps };
        for (index, step) in steps.into_iter().enumerate() {
            if let Some(&clock) = clocks.get(index) {
                to.arrives_at(clock);
            }
            let below = llc.as_mut().map_or([Some(step), None], |llc| llc.pass(step));
            below.into_iter().flatten().try_for_each(|step| to.write(step))?;
        }
        Ok(())
    })?;
    Ok(to.finish()?)
}
