//! The interface between protection and its instruments. With none attached, each probe is one test
//! of a null pointer.

use toleo_abi::{LineAddr, Pfn};
use toleo_link::{Fault, Reply};
use toleo_trip::Grant;

use crate::{Access, Dram, GuestRam, Injected, Line, Step, Stop};

/// An instrument that only listens.
pub(crate) trait Observer: Send {
    fn step(&mut self, step: Step);
    /// An UPDATE is on its way. What it comes to depends on its answer.
    fn update_sent(&mut self);
    /// What the oldest unanswered UPDATE came to.
    fn update_answered(&mut self, steps: [Option<Step>; 2]);
}

/// How DRAM is about to change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    /// In one line.
    Write,
    /// In the line's whole page, which keeps its content.
    Reencryption,
    /// In the line's whole page, which loses it.
    Free,
}

/// A moment at which an [`Intruder`] may act.
#[derive(Clone, Copy)]
pub(crate) enum Moment {
    BeforeFill(Access),
    Before(Change),
    AfterWrite,
}

/// An instrument that acts. It hears nothing of what its own acts lead to.
pub(crate) trait Intruder: Send {
    fn at(&mut self, moment: Moment, line: LineAddr, reach: &mut dyn Reach) -> Result<(), Stop>;
    /// Where it has struck.
    fn injected(&self) -> Option<Injected>;
}

/// All that an [`Intruder`] can see and do.
pub(crate) trait Reach {
    /// DRAM, with every granted write-back in it.
    fn dram(&mut self) -> &Dram;
    /// The emulator's plaintext.
    fn ram(&self) -> &GuestRam;
    /// A bit for each line of a page that DRAM holds.
    fn valid_lines(&mut self, pfn: Pfn) -> u64;
    /// Whether a fill would take this line from DRAM, and not from a write-back on its way there.
    fn comes_from_dram(&mut self, line: LineAddr) -> bool;
    /// The plaintext of a valid line, if it verifies.
    fn plaintext(&mut self, line: LineAddr) -> Option<Line>;
    /// UV_UPDATE and RESET, as the OS would ask for them.
    fn free(&mut self, pfn: Pfn) -> Result<(), Stop>;
    fn disturb_link(&mut self, fault: Fault);
}

/// The instruments that are attached.
#[derive(Default)]
pub(crate) struct Probes {
    pub(crate) observer: Option<Box<dyn Observer>>,
    pub(crate) intruder: Option<Box<dyn Intruder>>,
    /// The steps that a clock has yet to take. It cannot wait for the device's answers, so a
    /// write-back is here from when it is sent.
    pub(crate) feed: Option<Vec<Step>>,
}

impl Probes {
    pub(crate) fn has_any(&self) -> bool {
        self.observer.is_some() || self.intruder.is_some()
    }

    #[inline]
    pub(crate) fn step(&mut self, step: Step) {
        if let Some(observer) = &mut self.observer {
            observer.step(step);
            self.feed_with(step);
        }
    }

    /// A run that has a feed has an observer too.
    #[inline]
    fn feed_with(&mut self, step: Step) {
        if let Some(feed) = &mut self.feed {
            feed.push(step);
        }
    }

    #[inline]
    pub(crate) fn update_sent(&mut self, line: LineAddr) {
        if let Some(observer) = &mut self.observer {
            observer.update_sent();
            self.feed_with(Step::WriteBack(line));
        }
    }

    #[inline]
    pub(crate) fn update_answered(&mut self, line: LineAddr, reply: &Reply) {
        if let Some(observer) = &mut self.observer {
            let is_reset = matches!(reply, Reply::Granted(Grant::Reset(_)));
            observer.update_answered([
                (!matches!(reply, Reply::Rejected)).then_some(Step::WriteBack(line)),
                is_reset.then_some(Step::StealthReset(line.pfn())),
            ]);
            if is_reset {
                self.feed_with(Step::StealthReset(line.pfn()));
            }
        }
    }
}
