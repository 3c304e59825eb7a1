//! What a device tells a requester about itself.

use std::io;
use std::sync::OnceLock;

use toleo_spdm::{Identity, Measurement};

use crate::Device;

/// The digest of the running program, which plays the firmware.
fn firmware() -> io::Result<Measurement> {
    static KNOWN: OnceLock<Measurement> = OnceLock::new();
    if let Some(known) = KNOWN.get() {
        return Ok(known.clone());
    }
    let program = std::fs::read("/proc/self/exe")?;
    Ok(KNOWN.get_or_init(|| Measurement::of_firmware(1, &program)).clone())
}

/// An identity, with this device's firmware, version and settings for its measurements.
pub fn measured(identity: &Identity, device: &Device) -> io::Result<Identity> {
    let config = device.config();
    // A seed makes resets foreseeable, which a host should know. Its value stays here.
    let settings = format!(
        "dynamic={} hosts={} reset_log2={} seeded={}",
        config.dynamic_size,
        config.hosts,
        config.reset_log2.map_or("never".to_owned(), |log2| log2.to_string()),
        config.seed.is_some(),
    );
    Ok(identity.clone().measuring(vec![
        firmware()?,
        Measurement::of_version(2, env!("CARGO_PKG_VERSION")),
        Measurement::of_configuration(3, &settings),
    ]))
}
