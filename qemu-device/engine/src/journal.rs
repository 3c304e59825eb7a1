//! What happens below the LLC, as a stream for traces and cost models. It holds no version.

use std::collections::VecDeque;
use std::io::{BufWriter, Write};

use toleo_abi::{LineAddr, Pfn};

const KIND_SHIFT: u32 = 56;

/// One step of a run, in the order in which the device has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A line came into the LLC.
    Fill(LineAddr),
    /// A dirty line went to DRAM.
    WriteBack(LineAddr),
    /// A page had content when protection started.
    Present(Pfn),
    /// The OS's RESET.
    Reset(Pfn),
    /// The OS's REKEY.
    Rekey(Pfn),
    /// The device's reset by chance.
    StealthReset(Pfn),
    /// The CPUs have run this many instructions more.
    Instructions(u64),
    /// The region of interest starts.
    Begin,
    /// It ends.
    End,
}

impl Step {
    fn to_bytes(self) -> [u8; 8] {
        let (kind, operand): (u64, u64) = match self {
            Self::Fill(line) => (1, line.0),
            Self::WriteBack(line) => (2, line.0),
            Self::Present(pfn) => (3, pfn.0),
            Self::Reset(pfn) => (4, pfn.0),
            Self::Rekey(pfn) => (5, pfn.0),
            Self::StealthReset(pfn) => (6, pfn.0),
            Self::Instructions(count) => (7, count),
            Self::Begin => (8, 0),
            Self::End => (9, 0),
        };
        (kind << KIND_SHIFT | operand).to_le_bytes()
    }

    /// Reads one step of an engine's journal.
    pub fn from_bytes(bytes: [u8; 8]) -> Option<Self> {
        let word = u64::from_le_bytes(bytes);
        let operand = word & ((1 << KIND_SHIFT) - 1);
        Some(match word >> KIND_SHIFT {
            1 => Self::Fill(LineAddr(operand)),
            2 => Self::WriteBack(LineAddr(operand)),
            3 => Self::Present(Pfn(operand)),
            4 => Self::Reset(Pfn(operand)),
            5 => Self::Rekey(Pfn(operand)),
            6 => Self::StealthReset(Pfn(operand)),
            7 => Self::Instructions(operand),
            8 => Self::Begin,
            9 => Self::End,
            _ => return None,
        })
    }
}

struct Open {
    sink: BufWriter<Box<dyn Write + Send>>,
    /// The steps since the oldest UPDATE that is unanswered. `None` keeps an UPDATE's place.
    waiting: VecDeque<Option<Step>>,
}

/// It does nothing until it is opened.
#[derive(Default)]
pub(crate) struct Journal(Option<Box<Open>>);

impl Journal {
    pub(crate) fn new(sink: Box<dyn Write + Send>) -> Self {
        let sink = BufWriter::with_capacity(64 << 10, sink);
        Self(Some(Box::new(Open { sink, waiting: VecDeque::new() })))
    }

    #[inline]
    pub(crate) fn record(&mut self, step: Step) {
        match &mut self.0 {
            None => {}
            Some(open) if open.waiting.is_empty() => open.write(step),
            Some(open) => open.waiting.push_back(Some(step)),
        }
    }

    /// An UPDATE is on its way. Whether it is a write-back depends on its answer.
    #[inline]
    pub(crate) fn keep_place(&mut self) {
        if let Some(open) = &mut self.0 {
            open.waiting.push_back(None);
        }
    }

    /// Puts what the oldest unanswered UPDATE came to in its place.
    #[inline]
    pub(crate) fn fill_place(&mut self, steps: impl IntoIterator<Item = Step>) {
        let Some(open) = &mut self.0 else { return };
        open.waiting.pop_front();
        steps.into_iter().for_each(|step| open.write(step));
        while let Some(&Some(step)) = open.waiting.front() {
            open.waiting.pop_front();
            open.write(step);
        }
    }
}

impl Open {
    /// A reader that has gone is the launcher's end, which the engine learns of by other means.
    #[inline(never)]
    fn write(&mut self, step: Step) {
        self.sink.write_all(&step.to_bytes()).ok();
    }
}
