//! How a run can end.

use toleo_engine::Stop;

/// Of a sweep or a suite.
pub const EXIT_SOME_FAILED: u8 = 1;
pub const EXIT_USAGE: u8 = 2;
pub const EXIT_FAILURE: u8 = 125;

pub enum Outcome {
    Exited(u8),
    Violation(String),
    /// With the end of the console.
    Panic(String),
    DeviceLost(String),
    DeviceFull(String),
    Timeout,
    /// By this signal.
    Interrupted(u8),
    Failed(String),
    /// The end of the run, unless `--reboots` allows another boot.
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
