//! From a trace of any format to steps on physical frames.

use std::io::{self, Read};
use std::sync::{Arc, OnceLock, mpsc};

use foldhash::HashMap;
use toleo_abi::{LineAddr, Pfn};
use toleo_journal::Step;

use crate::format::TraceFormat;
use crate::lines::{Lines, MAX_LINE};
use crate::ours::{Header, Memory};
use crate::shown::shown;
use crate::syntax::Syntax;
use crate::words::Words;

/// Why a trace cannot be read on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A line is not of the trace's format.
    #[error("{number}: expected {expected}, but found {found:?}")]
    BadLine {
        /// Its number, from 1.
        number: u64,
        /// What it should be.
        expected: String,
        /// How it starts.
        found: String,
    },
    /// The file cannot be read, or its compression is damaged or cut short.
    #[error("{number}: cannot read on ({cause}): check that the file is whole")]
    Unreadable {
        /// The line that was being read.
        number: u64,
        /// What went wrong.
        cause: io::Error,
    },
    /// A line is binary.
    #[error(
        "{number}: expected a line of text, but found binary data: give a trace in one of the \
         formats of 'toleo replay --help', by itself and not in an archive"
    )]
    Binary {
        /// Its number, from 1.
        number: u64,
    },
    /// The file is compressed in a way that is not read. The message says what to do.
    #[error("1: {0}")]
    Compression(String),
}

/// Some steps, and what another tool's trace says of them besides.
#[derive(Default)]
pub struct Batch {
    /// With their pages on frames.
    pub steps: Vec<Step>,
    /// The same steps with their addresses as they were written. Empty in a trace of ours.
    pub written: Vec<Step>,
    /// The DDR clock at which each arrives. Empty unless the trace is DRAMsim3's.
    pub clocks: Vec<u64>,
}

/// A trace that is being read.
pub struct Reader {
    lines: Lines,
    syntax: Option<Syntax>,
    memory: Option<Memory>,
    /// The steps of the line that told the format.
    first: Vec<Step>,
    /// Other tools' addresses may be virtual, so each page gets a frame when it is first touched.
    frames: HashMap<Pfn, Pfn>,
}

/// Parses the next line that has words. `None` at the end.
#[inline]
fn parse_next<T>(
    lines: &mut Lines,
    mut parse: impl FnMut(&[&[u8]]) -> Result<T, String>,
) -> Result<Option<T>, Error> {
    loop {
        let number = lines.number + 1;
        let Some(line) = lines.next().map_err(|cause| Error::Unreadable { number, cause })? else {
            return Ok(None);
        };
        let words = Words::new(line);
        let parsed = match words.all() {
            _ if line.len() > MAX_LINE => Err(format!("a line of at most {MAX_LINE} bytes")),
            [] => continue,
            words => parse(words),
        };
        return parsed.map(Some).map_err(|expected| match shown(line) {
            Some(found) => Error::BadLine { number, expected, found },
            None => Error::Binary { number },
        });
    }
}

impl Reader {
    /// Reads far enough to know the format.
    pub fn new(source: impl Read + Send + 'static) -> Result<Self, Error> {
        let mut lines = Lines::new(source).map_err(|cause| match cause.kind() {
            io::ErrorKind::Unsupported => Error::Compression(cause.to_string()),
            _ => Error::Unreadable { number: 1, cause },
        })?;
        let (mut first, mut memory) = (Vec::new(), None);
        let syntax = parse_next(&mut lines, |words| {
            if let Some(header) = Header::parse(words).transpose()? {
                memory.clone_from(&header.memory);
                return Ok(Syntax::after(&header));
            }
            let mut syntax = Syntax::new(Syntax::detect(words)?);
            syntax.parse(words, &mut first);
            Ok(syntax)
        })?;
        Ok(Self { lines, syntax, memory, first, frames: HashMap::default() })
    }

    /// `None` if the trace is empty.
    pub const fn format(&self) -> Option<TraceFormat> {
        match &self.syntax {
            Some(syntax) => Some(syntax.format),
            None => None,
        }
    }

    /// The guest's memory, if the trace is ours and has a pool.
    pub const fn memory(&self) -> Option<&Memory> {
        self.memory.as_ref()
    }

    /// Once all is read: a kind in DRAMsim3's format that looks like a write, and counts as a read.
    pub fn doubtful_read(&self) -> Arc<OnceLock<String>> {
        self.syntax.as_ref().map(|syntax| Arc::clone(&syntax.doubtful_read)).unwrap_or_default()
    }

    /// The steps of [`Self::batches`].
    pub fn into_batches(self) -> impl Iterator<Item = Result<Vec<Step>, Error>> {
        self.batches().map(|batch| batch.map(|it| it.steps))
    }

    /// The trace in batches, which a thread of their own reads a little ahead.
    pub fn batches(mut self) -> impl Iterator<Item = Result<Batch, Error>> {
        let (sender, batches) = mpsc::sync_channel(16);
        std::thread::spawn(move || {
            loop {
                let mut steps = std::mem::take(&mut self.first);
                let has_more = self.read(&mut steps);
                let is_last = !matches!(has_more, Ok(true));
                if sender.send(has_more.map(|_| self.batch(steps))).is_err() || is_last {
                    return;
                }
            }
        });
        batches.into_iter()
    }

    /// Appends the steps of some more lines. False when there are no more.
    fn read(&mut self, steps: &mut Vec<Step>) -> Result<bool, Error> {
        const LINES: usize = 4096;
        // One of DRAMSys's lines may have a thousand.
        const STEPS: usize = 4 * LINES;
        let Some(syntax) = &mut self.syntax else { return Ok(false) };
        let (format, mut lines, mut has_more) = (syntax.format, 0, true);
        while has_more && lines < LINES && steps.len() < STEPS {
            let parse = |words: &[&[u8]]| {
                syntax.parse(words, steps).ok_or_else(|| format.expected().to_owned())
            };
            (has_more, lines) = (parse_next(&mut self.lines, parse)?.is_some(), lines + 1);
        }
        Ok(has_more)
    }

    fn batch(&mut self, written: Vec<Step>) -> Batch {
        let Some(syntax) =
            self.syntax.as_mut().filter(|it| !matches!(it.format, TraceFormat::Toleo { .. }))
        else {
            return Batch { steps: written, ..Batch::default() };
        };
        let clocks = std::mem::take(&mut syntax.clocks);
        Batch { steps: written.iter().map(|&step| self.place(step)).collect(), written, clocks }
    }

    #[inline]
    fn place(&mut self, step: Step) -> Step {
        let mut physical = |line: LineAddr| {
            let next = Pfn(self.frames.len() as u64);
            self.frames.entry(line.pfn()).or_insert(next).line(line.index())
        };
        match step {
            Step::Fill(line) => Step::Fill(physical(line)),
            Step::WriteBack(line) => Step::WriteBack(physical(line)),
            other => other,
        }
    }
}
