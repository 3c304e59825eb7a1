//! Takes the engine's steps from a pipe, for `--record` and `--model`, beside the running guest.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::pipe::{PipeFlags, fcntl_setpipe_size, pipe_with};
use toleo_journal::Step;
use toleo_model::{Parameters, Tally, summarise};
use toleo_stats::{Counters, Model};
use toleo_trace::{Memory, Writer};
use toleo_trip::Config;

use crate::guest::Guest;

/// How long the end of a run that was cut short waits for a trace's reader.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Journal(Receiver<Result<Option<(Tally, Parameters)>>>);

impl Journal {
    /// Also returns the end that the engine writes to. `None` if no option needs a journal.
    pub fn start(guest: &Guest) -> Result<Option<(Self, OwnedFd)>> {
        let (parameters, cpus) = (guest.model(), guest.cpus.into());
        if parameters.is_none() && guest.record.is_none() {
            return Ok(None);
        }
        // The journal has the device's own resets, and only the UPDATEs that it granted.
        let config = Config { reset_log2: None, ..Config::default() };
        let mut tally = parameters.map(|it| Tally::new(&it, cpus, config)).transpose()?;
        let memory =
            guest.map().pool().map(|pool| Memory { local_bytes: guest.map().size(), pool });
        if let (Some(tally), Some(memory)) = (&mut tally, &memory) {
            tally.set_pool(memory.local_bytes, memory.pool.clone());
        }
        if let (Some(tally), Some(parameters), true) = (&mut tally, &parameters, guest.study) {
            tally.plan_study(parameters);
        }
        let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
        fcntl_setpipe_size(&writer, 1 << 20).ok();

        let has_cores = guest.cores().is_some();
        let (path, (done, result)) = (guest.record.clone(), mpsc::channel());
        std::thread::spawn(move || {
            let mut steps = steps(reader).inspect(|&step| {
                if let Some(tally) = &mut tally {
                    tally.step(step).expect("guest RAM is in range");
                }
            });
            let recorded = path.map_or(Ok(()), |path| {
                record(&path, cpus, memory, has_cores, &mut steps)
                    .with_context(|| format!("--record: cannot write {}", path.display()))
            });
            // A trace that cannot be written costs only the trace, so the pipe is read to its end.
            steps.for_each(drop);
            done.send(recorded.map(|()| tally.zip(parameters))).ok()
        });
        Ok(Some((Self(result), writer)))
    }

    /// Waits for the last step. QEMU has ended.
    pub fn finish(self, is_urgent: bool, device: &Counters) -> Result<Option<Model>> {
        let result = self.0.recv_timeout(if is_urgent { PATIENCE } else { Duration::MAX });
        let tallied = result.context("--record: nobody read the end of the trace")??;
        Ok(tallied.map(|(tally, parameters)| summarise(&tally, parameters, device)))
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
    has_cores: bool,
    mut steps: impl Iterator<Item = Step>,
) -> io::Result<()> {
    let gzip = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz"));
    let start = if has_cores { Writer::with_cores } else { Writer::with_memory };
    let mut trace = start(toleo_files::create(path)?, gzip, cpus, memory)?;
    steps.try_for_each(|step| trace.write(step))?;
    trace.finish()
}
