//! A fault in a guest that is running.

use anyhow::{Context, Result, anyhow};
use toleo_wire::ToGuest;
use toleo_wire::fault::{Fault, Verdict};

use crate::host::Usage;
use crate::name;

/// Makes something go wrong in the devices of this user's guest of that
/// [name](crate::Guest::name), and returns a line that says what did. If the guest is still
/// booting, it waits.
///
/// # Errors
///
/// [`Usage`] if there is no such guest, or if the fault's options do not suit its kind. Any other
/// error says why that guest cannot have the fault now.
pub fn fault(name: &str, fault: &Fault) -> Result<String> {
    fault.check().map_err(Usage)?;
    let run = name::reach(name)?;
    let verdict: Verdict = toleo_wire::send(&run, &ToGuest::Fault(fault.clone()))
        .and_then(|()| toleo_wire::receive(&run))
        .ok()
        .with_context(|| format!("the guest {name} ended before it had confirmed the fault"))?;
    verdict.map_err(|why| anyhow!(why))
}
