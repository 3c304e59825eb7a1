//! Takes the engine's steps from a pipe, for `--record` and `--model`, beside the running guest.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::pipe::{PipeFlags, fcntl_setpipe_size, pipe_with};
use toleo_engine::Step;
use toleo_model::Tally;
use toleo_trace::{Memory, Writer};
use toleo_trip::Config;

use crate::args::RunArgs;
use crate::model::Modelled;

/// How long the end of a run that was cut short waits for a trace's reader.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Journal(Receiver<Result<Option<Modelled>>>);

impl Journal {
    /// Also returns the end that the engine writes to. `None` if no option needs a journal.
    pub fn start(args: &RunArgs) -> Result<Option<(Self, OwnedFd)>> {
        let (parameters, cpus) = (args.model()?, args.cpus.into());
        if parameters.is_none() && args.record.is_none() {
            return Ok(None);
        }
        // The journal has the device's own resets, and only the UPDATEs that it granted.
        let config = Config { reset_log2: None, ..Config::default() };
        let mut tally = parameters.map(|it| Tally::new(&it, cpus, config)).transpose()?;
        let memory = args.map().pool().map(|pool| Memory { local_bytes: args.map().size(), pool });
        if let (Some(tally), Some(memory)) = (&mut tally, &memory) {
            tally.set_pool(memory.local_bytes, memory.pool.clone());
        }
        let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
        fcntl_setpipe_size(&writer, 1 << 20).ok();

        let (path, (done, result)) = (args.record.clone(), mpsc::channel());
        std::thread::spawn(move || {
            let mut steps = steps(reader).inspect(|&step| {
                if let Some(tally) = &mut tally {
                    tally.step(step).expect("guest RAM is in range");
                }
            });
            let recorded = path.map_or(Ok(()), |path| {
                record(&path, cpus, memory, &mut steps)
                    .with_context(|| format!("--record: cannot write {}", path.display()))
            });
            // A trace that cannot be written costs only the trace, so the pipe is read to its end.
            steps.for_each(drop);
            let modelled = tally.zip(parameters).map(|(tally, it)| Modelled::new(&tally, it));
            done.send(recorded.map(|()| modelled)).ok()
        });
        Ok(Some((Self(result), writer)))
    }

    /// Waits for the last step. QEMU has ended.
    pub fn finish(self, is_urgent: bool) -> Result<Option<Modelled>> {
        let result = self.0.recv_timeout(if is_urgent { PATIENCE } else { Duration::MAX });
        result.context("--record: nobody read the end of the trace")?
    }
}

fn steps(pipe: OwnedFd) -> impl Iterator<Item = Step> {
    let (mut source, mut bytes) = (BufReader::with_capacity(64 << 10, File::from(pipe)), [0; 8]);
    std::iter::from_fn(move || {
        source.read_exact(&mut bytes).ok()?;
        Step::from_bytes(bytes)
    })
}

fn record(
    path: &Path,
    cpus: usize,
    memory: Option<Memory>,
    mut steps: impl Iterator<Item = Step>,
) -> io::Result<()> {
    let gzip = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz"));
    let mut trace = Writer::with_memory(File::create(path)?, gzip, cpus, memory)?;
    steps.try_for_each(|step| trace.write(step))?;
    trace.finish()
}
