//! Takes the engine's steps from a pipe, for `--record` and `--model`, beside the running guest.

use std::fs::File;
use std::io::{BufReader, Read};
use std::os::fd::OwnedFd;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::pipe::{PipeFlags, fcntl_setpipe_size, pipe_with};
use toleo_engine::Step;
use toleo_model::Tally;
use toleo_trace::Writer;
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
        let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
        fcntl_setpipe_size(&writer, 1 << 20).ok();

        let (path, (done, result)) = (args.record.clone(), mpsc::channel());
        std::thread::spawn(move || {
            let mut trace = path.as_ref().map(|path| {
                let gzip = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz"));
                Writer::new(File::create(path)?, gzip, cpus)
            });
            // A trace that cannot be written costs the trace, so the pipe is read to its end.
            let (mut source, mut bytes) =
                (BufReader::with_capacity(64 << 10, File::from(reader)), [0; 8]);
            while let Some(step) =
                source.read_exact(&mut bytes).ok().and_then(|()| Step::from_bytes(bytes))
            {
                if let Some(Err(error)) = trace.iter_mut().flatten().next().map(|it| it.write(step))
                {
                    trace = Some(Err(error));
                }
                tally.iter_mut().for_each(|tally| tally.step(step).expect("guest RAM is in range"));
            }
            let written = trace.into_iter().try_for_each(|trace| trace?.finish());
            let written = written.with_context(|| {
                format!("--record: cannot write {}", path.unwrap_or_default().display())
            });
            let modelled = tally.zip(parameters).map(|(tally, it)| Modelled::new(&tally, it));
            done.send(written.map(|()| modelled)).ok()
        });
        Ok(Some((Self(result), writer)))
    }

    /// Waits for the last step. QEMU has ended.
    pub fn finish(self, is_urgent: bool) -> Result<Option<Modelled>> {
        let result = self.0.recv_timeout(if is_urgent { PATIENCE } else { Duration::MAX });
        result.context("--record: nobody read the end of the trace")?
    }
}
