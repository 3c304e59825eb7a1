//! The kinds of sleep that a guest cannot come back from: S3, hibernation and kexec.
//!
//! QEMU announces S3. The other two show only as a reset of init's port. A reboot resets that too,
//! but then QEMU ends.

use std::time::{Duration, Instant};

use crate::outcome::Outcome;

/// How long a reboot may take from the reset of the port to QEMU's end.
const REBOOT_LIMIT: Duration = Duration::from_secs(5);

pub const S3: &str = "the guest entered S3 sleep, which resets the devices that carry its files and \
    streams: use suspend-to-idle ('echo freeze >/sys/power/state')";
pub const RESET: &str = "the guest began to hibernate or to kexec, which resets the devices that \
    carry its files and streams: use suspend-to-idle ('echo freeze >/sys/power/state'), or reboot with --reboots";

/// Init's port, as QEMU sees it.
#[derive(Default)]
pub struct Channel {
    was_opened: bool,
    closed_at: Option<Instant>,
}

impl Channel {
    /// Init opens it once, so this is false if the kernel has set it up anew.
    pub fn note(&mut self, is_open: bool) -> bool {
        if is_open {
            return !std::mem::replace(&mut self.was_opened, true);
        }
        self.closed_at.get_or_insert_with(Instant::now);
        true
    }

    /// When a port that has closed can no longer be a reboot's.
    pub fn deadline(&self) -> Option<Instant> {
        self.closed_at.map(|at| at + REBOOT_LIMIT)
    }

    pub fn postpone(&mut self, paused: Duration) {
        self.closed_at = self.closed_at.map(|at| at + paused);
    }

    /// A second kernel does not know which frames the first one freed, and may trip over them.
    pub fn explain(&self, outcome: Outcome) -> Outcome {
        match outcome {
            Outcome::Violation(why) if self.closed_at.is_some() => Outcome::Violation(format!(
                "{why}\nBy then the guest had reset its devices. If it began to hibernate or to kexec, that is the cause: neither is supported"
            )),
            other => other,
        }
    }
}
