//! What a run that was stopped leaves for the user to look into: who did it, and a core.

use toleo_stats::{Dump, Stop, Violation};

use super::Session;
use crate::outcome::Outcome;

const RELAX: &str =
    "\nTo list such loads and go on, as a reader of /proc/kcore must, give '--freed report'";

/// What the engine has said of the accesses that it refuses.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) violation: Option<Violation>,
    pub(super) freed_loads: Vec<Violation>,
}

impl Findings {
    pub(super) fn explain(&self, stop: Stop) -> Outcome {
        match (Outcome::from(stop), &self.violation) {
            (Outcome::Violation(why), Some(violation)) => {
                let advice = if violation.cause == "freed" { RELAX } else { "" };
                Outcome::Violation(format!("{why}{violation}{advice}"))
            }
            (outcome, _) => outcome,
        }
    }
}

impl Session<'_> {
    /// QEMU has ended. A core that cannot be written is said so, and changes no outcome.
    pub(super) fn dump(&mut self, outcome: &Outcome) -> Option<Result<Dump, String>> {
        let is_wanted =
            matches!(outcome, Outcome::Violation(_) | Outcome::Panic(_) | Outcome::Timeout);
        let dumper = self.machine.dumper.take().filter(|_| is_wanted)?;
        Some(dumper.write(self.findings.violation.as_ref()).map_err(|error| format!("{error:#}")))
    }
}
