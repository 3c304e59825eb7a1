//! How a run can end.

use toleo_control::Stop;
use toleo_stats::{RaisedFault, Stats};

/// The exit code for a failure of our own.
pub const EXIT_FAILURE: u8 = 125;

/// How a run ended. The texts name the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The command ended, with this code.
    Exited(u8),
    /// The kill switch tripped.
    Violation(String),
    /// The kernel panicked. This is the end of its console.
    Panic(String),
    /// The device went away.
    DeviceLost(String),
    /// The device stayed full.
    DeviceFull(String),
    /// The command did not end in time.
    Timeout,
    /// This signal came.
    Interrupted(u8),
    /// A failure of our own.
    Failed(String),
    /// The guest rebooted more often than it may.
    Rebooted,
}

impl Outcome {
    /// The `outcome` in the stats, and the exit code.
    pub fn name_and_code(&self) -> (&'static str, u8) {
        match self {
            Self::Exited(code) => ("exited", *code),
            Self::Violation(_) => ("violation", 120),
            Self::Panic(_) => ("panic", 121),
            Self::DeviceLost(_) => ("device-lost", 122),
            Self::DeviceFull(_) => ("device-full", 123),
            Self::Timeout => ("timeout", 124),
            Self::Failed(_) | Self::Rebooted => ("failure", EXIT_FAILURE),
            Self::Interrupted(signal) => ("interrupted", 128 + signal),
        }
    }

    /// These stats, with this for their outcome. A message that they have follows this one's.
    pub fn stamp(&self, stats: Stats) -> Stats {
        let (name, code) = self.name_and_code();
        let earlier = stats.message.as_ref().map(|it| format!("\n{it}")).unwrap_or_default();
        let message = self.message().map(|why| why + &faults_before(&stats.faults) + &earlier);
        Stats { outcome: name.to_owned(), exit_code: code.into(), message, ..stats }
    }

    /// What the user must be told, even with `--quiet`.
    pub fn message(&self) -> Option<String> {
        Some(match self {
            Self::Exited(_) => return None,
            Self::Violation(why)
            | Self::DeviceLost(why)
            | Self::DeviceFull(why)
            | Self::Failed(why) => why.clone(),
            Self::Panic(console) => format!("the guest's kernel panicked:\n{console}"),
            Self::Rebooted => {
                "the guest rebooted before the command ended: allow it with --reboots".to_owned()
            }
            Self::Timeout => "the command did not end within --timeout".to_owned(),
            Self::Interrupted(signal) => format!("interrupted by signal {signal}"),
        })
    }
}

/// A line for the end of a message, which names the latest faults if there were any.
fn faults_before(faults: &[RaisedFault]) -> String {
    const NAMED: usize = 5;
    if faults.is_empty() {
        return String::new();
    }
    let left_out = faults.len().saturating_sub(NAMED);
    let earlier = (left_out > 0).then(|| format!("{left_out} earlier ones"));
    let names = faults[left_out..].iter().map(|it| format!("{} at {:.1} s", it.kind, it.seconds));
    let names = Vec::from_iter(earlier.into_iter().chain(names));
    format!("\nThese faults had been raised: {}", names.join(", "))
}

impl From<Stop> for Outcome {
    fn from(stop: Stop) -> Self {
        let why = stop.to_string();
        match stop {
            Stop::Violation { .. } | Stop::LinkViolation => Self::Violation(why),
            Stop::DeviceLost(_) => Self::DeviceLost(why),
            Stop::DeviceFull { .. } => {
                Self::DeviceFull(format!("{why}; boot with '--driver toleo' or a larger --dynamic"))
            }
            Stop::Failed(_) => Self::Failed(why),
        }
    }
}
