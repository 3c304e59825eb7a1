//! What the engine has said of the accesses that it refuses.

use toleo_control::Stop;
use toleo_stats::Violation;

use crate::outcome::Outcome;

const RELAX: &str =
    "\nTo list such loads and go on, as a reader of /proc/kcore must, give '--freed report'";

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
