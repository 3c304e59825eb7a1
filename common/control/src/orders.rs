//! Messages between a running engine and the program that launched it.

use serde::{Deserialize, Serialize};
use toleo_counters::{Attestation, Clock, Report, Violation};

use crate::Stop;

/// To the engine.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    /// Start protecting. Answered by [`Event::Started`], or by [`Event::Waiting`] if that is put off.
    Start,
    /// Drain held write-backs, then answer with [`Event::Finished`].
    Finish {
        /// Whether to compare the DRAM file with guest RAM.
        verify: bool,
    },
    /// Answer with [`Event::Finished`] at once.
    Abandon,
}

/// From the engine.
#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    /// Every access from now on is seen.
    Started,
    /// The figures so far, in case the engine is killed.
    Progress(Report),
    /// The guest has begun its region of interest, or ended it, with these figures.
    Marked(Report),
    /// The last message: the figures at the end, and what stopped the guest if anything did.
    Finished(Report, Option<Stop>),
    /// No access is seen until the guest's mark, which brings [`Event::Started`].
    Waiting,
    /// The device has proved who it is. It comes before all else.
    Attested(Attestation),
    /// The guest's time so far, if the model drives it.
    Clock(Clock),
    /// Who has tripped the kill switch. [`Event::Finished`] follows.
    Tripped(Violation),
    /// A load of a freed frame that was let through, from code that has made none before.
    LoadedFreed(Violation),
}
