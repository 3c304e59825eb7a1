//! A fault that a user asks for, from the host or from inside the guest.
//!
//! The launcher raises them all. A program in the guest sends its [`Fault`] to init's socket, init
//! passes it on, and the program gets the launcher's [`Verdict`].

use serde::{Deserialize, Serialize};

/// The path of init's socket, which only root may use.
pub const SOCKET: &str = "/run/toleo/faults";
/// The most records that one fault may add to a log.
pub const MAX_COUNT: u16 = 1000;

/// What the fault did, or else why it was not raised. Both are for the user to read.
pub type Verdict = Result<String, String>;

macro_rules! kinds {
    ($($kind:ident $name:literal $what:literal,)*) => {
        /// What can go wrong.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = $what] $kind,)*
        }

        impl Kind {
            /// Every kind.
            pub const ALL: &[Self] = &[$(Self::$kind,)*];

            /// Its name on the command line and in the stats.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$kind => $name,)* }
            }

            /// What it does, in a line.
            pub const fn description(self) -> &'static str {
                match self { $(Self::$kind => $what,)* }
            }
        }
    };
}

kinds! {
    AerCorrectable "aer-correctable" "A PCIe error that the hardware has corrected",
    AerNonFatal "aer-nonfatal" "A PCIe error that loses one transaction",
    AerFatal "aer-fatal" "A PCIe error after which the kernel resets the link",
    Event "event" "A record in each of the device's four event logs",
    Health "health" "The device's health gets one step worse, of three",
    MailboxTimeout "mailbox-timeout" "The next mailbox command hangs for three seconds, and fails",
    MailboxError "mailbox-error" "The next mailbox command fails",
    LostInterrupt "lost-interrupt" "The next pressure interrupt is not sent",
    Gone "gone" "The device's registers read as all ones, as after a surprise removal",
    Back "back" "A device that is gone answers again",
    VersionError "version-error" "The device loses one page's versions to a media error",
    PoolPoison "pool-poison" "One line enters the poison list of the pool's device",
    PoolEvent "pool-event" "A record in each of the four event logs of the pool's device",
    PoolAer "pool-aer" "The pool's device reports a corrected error by AER",
}

/// The names of the event logs, in the order of their numbers.
pub const LOGS: [&str; 4] = ["info", "warning", "failure", "fatal"];

/// A fault, and where it strikes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fault {
    /// What goes wrong.
    pub kind: Kind,
    /// For an event: the only one of the [`LOGS`] to use.
    pub log: Option<String>,
    /// For an event: how many records to add to a log, up to [`MAX_COUNT`].
    pub count: Option<u16>,
    /// For a version error or poison: the page frame. By default it is the one that was written
    /// last, or the first of the pool.
    pub frame: Option<u64>,
    /// For the pool's AER error: whether it cannot be corrected.
    pub uncorrectable: bool,
}

impl Fault {
    /// This kind, with no options.
    pub const fn new(kind: Kind) -> Self {
        Self { kind, log: None, count: None, frame: None, uncorrectable: false }
    }

    /// Checks that the options suit the kind.
    ///
    /// # Errors
    ///
    /// A sentence for the user, with the cause and the remedy.
    pub fn check(&self) -> Result<(), String> {
        let is_event = matches!(self.kind, Kind::Event | Kind::PoolEvent);
        let has_frame = matches!(self.kind, Kind::VersionError | Kind::PoolPoison);
        let misplaced = [
            ("--log", self.log.is_some() && !is_event),
            ("--count", self.count.is_some() && !is_event),
            ("--frame", self.frame.is_some() && !has_frame),
            ("--uncorrectable", self.uncorrectable && self.kind != Kind::PoolAer),
        ];
        if let Some((option, _)) = misplaced.iter().find(|(_, is_misplaced)| *is_misplaced) {
            return Err(format!("{} takes no {option}: leave it out", self.kind.name()));
        }
        if self.log.as_deref().is_some_and(|log| !LOGS.contains(&log)) {
            return Err(format!("--log: give one of {}", LOGS.join(", ")));
        }
        match self.count {
            None | Some(1..=MAX_COUNT) => Ok(()),
            Some(count) => Err(format!("--count: give 1 to {MAX_COUNT}, not {count}")),
        }
    }
}

/// What `--list` prints.
pub fn list() -> String {
    let line = |kind: &Kind| format!("{:<17}{}\n", kind.name(), kind.description());
    Kind::ALL.iter().map(line).collect()
}

/// An error for init to give to the kernel's `aer_inject`, as bits of the AER status registers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct AerStatus {
    /// Of the correctable errors.
    pub correctable: u32,
    /// Of the others. The function's severity register says which of them are fatal.
    pub uncorrectable: u32,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_refused_where_it_would_do_nothing() {
        let event = Fault::new(Kind::Event);
        let fullest = Fault { log: Some("fatal".into()), count: Some(MAX_COUNT), ..event.clone() };
        assert_eq!(fullest.check(), Ok(()));
        for (fault, cause) in [
            (Fault { kind: Kind::Gone, ..fullest }, "gone takes no --log"),
            (Fault { frame: Some(1), ..event.clone() }, "event takes no --frame"),
            (Fault { uncorrectable: true, ..event.clone() }, "takes no --uncorrectable"),
            (Fault { log: Some("debug".into()), ..event.clone() }, "give one of info, warning"),
            (Fault { count: Some(0), ..event.clone() }, "not 0"),
            (Fault { count: Some(MAX_COUNT + 1), ..event }, "not 1001"),
        ] {
            assert!(fault.check().is_err_and(|why| why.contains(cause)), "{fault:?}");
        }
    }
}
