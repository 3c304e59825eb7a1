//! The core that a stopped run leaves for the user to look into.

use toleo_stats::Dump;

use super::Session;
use crate::outcome::Outcome;

impl Session<'_> {
    /// QEMU has ended. A core that cannot be written is said so, and changes no outcome.
    pub(super) fn dump(&mut self, outcome: &Outcome) -> Option<Result<Dump, String>> {
        let is_wanted =
            matches!(outcome, Outcome::Violation(_) | Outcome::Panic(_) | Outcome::Timeout);
        let dumper = self.machine.dumper.take().filter(|_| is_wanted)?;
        Some(dumper.write(self.findings.violation.as_ref()).map_err(|error| format!("{error:#}")))
    }
}
