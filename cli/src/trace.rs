//! A trace that a user has named, with all that is said about it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::Result;
use toleo_journal::Step;
use toleo_launcher::Usage;
use toleo_trace::{Batch, Error, Reader, TraceFormat};

use crate::output::note;

pub struct Trace<'a> {
    path: &'a Path,
    has_llc: bool,
    pub reader: Reader,
    pub format: TraceFormat,
}

/// The file behind a trace's name, which is `-` for standard input.
pub fn file(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new("/dev/stdin") } else { path }
}

fn at_line(path: &Path, error: &Error) -> Usage {
    Usage(format!("{}:{error}", path.display()))
}

impl<'a> Trace<'a> {
    /// Reads far enough to know the format. `has_llc` says whether `--llc` was given.
    pub fn open(path: &'a Path, has_llc: bool) -> Result<Self, Usage> {
        let unopened = |error| Usage(format!("cannot open the trace {}: {error}", path.display()));
        let source: Box<dyn Read + Send> = match path.to_str() {
            Some("-") => Box::new(io::stdin()),
            _ => Box::new(File::open(path).map_err(unopened)?),
        };
        let reader = Reader::new(source).map_err(|error| at_line(path, &error))?;
        match reader.format() {
            None => Err(Usage(format!("{} has no access in it: name a trace", path.display()))),
            Some(TraceFormat::Toleo { .. }) if has_llc => {
                Err(Usage("a trace of ours lies below the LLC already: leave out --llc".to_owned()))
            }
            Some(format) => Ok(Self { path, has_llc, reader, format }),
        }
    }

    /// Hands over every batch, and then warns of what may have been misread.
    pub fn read(self, mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        let (doubtful_read, mut has_access) = (self.reader.doubtful_read(), false);
        let is_access = |step: &Step| matches!(step, Step::Fill(_) | Step::WriteBack(_));
        for batch in self.reader.batches() {
            let batch = batch.map_err(|error| at_line(self.path, &error))?;
            has_access = has_access || batch.steps.iter().any(is_access);
            take(batch)?;
        }
        if self.format == TraceFormat::Lackey && !has_access {
            let remedy = "run Valgrind with --tool=lackey --trace-mem=yes";
            let why = format!("{} has no access in it: {remedy}", self.path.display());
            return Err(Usage(why).into());
        }
        if let Some(kind) = doubtful_read.get() {
            note(&format!(
                "toleo: the kind {kind:?} counts as a read, as in DRAMsim3: write WRITE for a write\n"
            ));
        }
        let is_above =
            matches!(self.format, TraceFormat::RamulatorUnfiltered | TraceFormat::Lackey);
        if is_above && !self.has_llc {
            note(
                "toleo: this format lies above the caches, yet every access went to memory: give --llc SIZE\n",
            );
        }
        Ok(())
    }
}
