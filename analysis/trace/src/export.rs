//! Writes a trace for another simulator.

use std::collections::VecDeque;
use std::io::{self, BufWriter, Write};

use toleo_abi::LineAddr;
use toleo_journal::Step;

use crate::writer::Sink;

/// The most write-backs that wait for a read to share its line of a CPU trace.
const MAX_WAITING: usize = 1 << 16;
/// Ramulator 2 reads a line's instructions as an `int`.
const MAX_GAP: i128 = i32::MAX as i128;

/// A format that can be written.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Target {
    /// DRAMsim3's.
    Dramsim3 {
        /// How far each instruction moves the requests' cycle on.
        clocks_per_instruction: f64,
    },
    /// Ramulator's memory trace.
    RamulatorMemory,
    /// The CPU trace of Ramulator 1 and 2.
    RamulatorCpu,
    /// Ramulator 2's load/store trace.
    RamulatorLoadStore,
}

/// What an [`Exporter`] has written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// Fills.
    pub reads: u64,
    /// Write-backs.
    pub writes: u64,
    /// Those among them that found no read in a CPU trace, and have -1 in its place.
    pub lone_writes: u64,
    /// The instructions that the steps counted.
    pub instructions: u64,
}

/// Another simulator's trace, as it is being written. It has only fills, write-backs and their pace.
pub struct Exporter<W: Write> {
    sink: BufWriter<Sink<W>>,
    target: Target,
    done: Exported,
    arrival: Option<u64>,
    /// A CPU trace's last read, whose line is still open, and the instructions before it.
    open: Option<(i128, LineAddr)>,
    waiting: VecDeque<LineAddr>,
    /// The instructions that its lines account for so far. Each read is one itself.
    accounted: i128,
}

impl<W: Write> Exporter<W> {
    /// Starts a trace.
    pub fn new(sink: W, gzip: bool, target: Target) -> Self {
        let (done, arrival, open, waiting, accounted) = Default::default();
        Self { sink: Sink::buffered(sink, gzip), target, done, arrival, open, waiting, accounted }
    }

    /// Gives the following accesses a cycle of DRAMsim3's that is known already.
    pub const fn arrives_at(&mut self, clock: u64) {
        self.arrival = Some(clock);
    }

    /// Adds a step, if the format has a place for it.
    pub fn write(&mut self, step: Step) -> io::Result<()> {
        let (line, is_write) = match step {
            Step::Fill(line) => (line, false),
            Step::WriteBack(line) => (line, true),
            Step::Instructions(count) => {
                self.done.instructions = self.done.instructions.saturating_add(count);
                return Ok(());
            }
            _ => return Ok(()),
        };
        *(if is_write { &mut self.done.writes } else { &mut self.done.reads }) += 1;
        let (address, kind) = (line.address(), |read, write| if is_write { write } else { read });
        match self.target {
            Target::Dramsim3 { clocks_per_instruction } => {
                #[expect(clippy::cast_sign_loss, reason = "a pace below zero stands still")]
                let paced = (self.done.instructions as f64 * clocks_per_instruction) as u64;
                let clock = self.arrival.unwrap_or(paced);
                writeln!(self.sink, "{address:#x} {} {clock}", kind("READ", "WRITE"))
            }
            Target::RamulatorMemory => writeln!(self.sink, "{address:#x} {}", kind("R", "W")),
            Target::RamulatorLoadStore => writeln!(self.sink, "{} {address:#x}", kind("LD", "ST")),
            Target::RamulatorCpu if is_write => {
                self.waiting.push_back(line);
                self.close_line_and_leave(MAX_WAITING)
            }
            Target::RamulatorCpu => {
                self.close_line_and_leave(MAX_WAITING)?;
                let gap =
                    (i128::from(self.done.instructions) - self.accounted - 1).clamp(0, MAX_GAP);
                (self.open, self.accounted) = (Some((gap, line)), self.accounted + gap + 1);
                Ok(())
            }
        }
    }

    /// Gives the open line the oldest write-back, and lines of their own to all but `most` others.
    fn close_line_and_leave(&mut self, most: usize) -> io::Result<()> {
        if let Some((gap, read)) = self.open.take() {
            match self.waiting.pop_front() {
                Some(write) => writeln!(self.sink, "{gap} {} {}", read.address(), write.address())?,
                None => writeln!(self.sink, "{gap} {}", read.address())?,
            }
        }
        for write in self.waiting.drain(..self.waiting.len().saturating_sub(most)) {
            self.done.lone_writes += 1;
            writeln!(self.sink, "0 -1 {}", write.address())?;
        }
        Ok(())
    }

    /// Ends the trace.
    pub fn finish(mut self) -> io::Result<Exported> {
        self.close_line_and_leave(0)?;
        self.sink.flush().map(|()| self.done)
    }
}
