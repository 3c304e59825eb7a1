//! Writes a trace of ours.

use std::io::{self, BufWriter, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use toleo_journal::{Demand, Step};

use crate::ours::{Header, Memory};

pub(crate) enum Sink<W: Write> {
    Plain(W),
    Gzip(Box<GzEncoder<W>>),
}

impl<W: Write> Sink<W> {
    pub(crate) fn buffered(sink: W, gzip: bool) -> BufWriter<Self> {
        let sink = if gzip {
            Self::Gzip(Box::new(GzEncoder::new(sink, Compression::fast())))
        } else {
            Self::Plain(sink)
        };
        BufWriter::with_capacity(64 << 10, sink)
    }
}

impl<W: Write> Write for Sink<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(sink) => sink.write(bytes),
            Self::Gzip(sink) => sink.write(bytes),
        }
    }

    /// Nothing follows a flush, so it ends the gzip stream.
    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(sink) => sink.flush(),
            Self::Gzip(sink) => sink.try_finish().and_then(|()| sink.get_mut().flush()),
        }
    }
}

/// A trace that is being written.
pub struct Writer<W: Write> {
    sink: BufWriter<Sink<W>>,
    has_cores: bool,
}

impl<W: Write> Writer<W> {
    /// Starts the trace of a guest with this many CPUs.
    pub fn new(sink: W, gzip: bool, cpus: usize) -> io::Result<Self> {
        Self::with_memory(sink, gzip, cpus, None)
    }

    /// The same for a guest that may have a pool.
    pub fn with_memory(
        sink: W,
        gzip: bool,
        cpus: usize,
        memory: Option<Memory>,
    ) -> io::Result<Self> {
        Self::start(sink, gzip, &Header { cpus, memory, has_cores: false })
    }

    /// The same for a trace that keeps the [cores' own steps](Step::is_of_core). Others leave them out.
    pub fn with_cores(
        sink: W,
        gzip: bool,
        cpus: usize,
        memory: Option<Memory>,
    ) -> io::Result<Self> {
        Self::start(sink, gzip, &Header { cpus, memory, has_cores: true })
    }

    fn start(sink: W, gzip: bool, header: &Header) -> io::Result<Self> {
        let mut sink = Sink::buffered(sink, gzip);
        writeln!(sink, "{header}")?;
        Ok(Self { sink, has_cores: header.has_cores })
    }

    /// Adds a line.
    pub fn write(&mut self, step: Step) -> io::Result<()> {
        let (kind, address) = match step {
            Step::Fill(line) => ('R', line.address()),
            Step::WriteBack(line) => ('W', line.address()),
            Step::Present(pfn) => ('P', pfn.address()),
            Step::Reset(pfn) => ('F', pfn.address()),
            Step::Rekey(pfn) => ('K', pfn.address()),
            Step::StealthReset(pfn) => ('S', pfn.address()),
            Step::Instructions(count) => return writeln!(self.sink, "I {count}"),
            Step::Begin => return writeln!(self.sink, "B"),
            Step::End => return writeln!(self.sink, "E"),
            _ if !self.has_cores => return Ok(()),
            Step::Cpu(cpu) => return writeln!(self.sink, "C {cpu}"),
            Step::Cycles(cycles) => return writeln!(self.sink, "T {cycles}"),
            Step::Demand(Demand { is_store, after, delay, stores }) => {
                let kind = if is_store { 'M' } else { 'L' };
                return writeln!(self.sink, "{kind} {after} {delay} {stores}");
            }
            Step::Wait(distance) => return writeln!(self.sink, "A {distance}"),
            Step::Drain => return writeln!(self.sink, "D"),
        };
        writeln!(self.sink, "{kind} {address:x}")
    }

    /// Ends the trace.
    pub fn finish(mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
