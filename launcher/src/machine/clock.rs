//! What a machine needs so that the model can drive its clock.

use crate::guest::{Clock, Guest};

/// A CPU that gives a device a request handles it at once, so the plugin knows what to wait for.
pub fn qemu_options(guest: &Guest) -> Vec<String> {
    if guest.clock != Clock::Model {
        return Vec::new();
    }
    let devices = ["9p", "blk", "serial", "net"]
        .map(|it| ["-global".into(), format!("virtio-{it}-pci.ioeventfd=off")]);
    ["-rtc".into(), "clock=vm".into()].into_iter().chain(devices.into_iter().flatten()).collect()
}

/// The TSC counts the modelled cycles. With several CPUs QEMU's `mwait` spins, and would cost time.
pub fn kernel_options(guest: &Guest) -> String {
    let clocked = guest.model().filter(|_| guest.clock == Clock::Model);
    let options =
        clocked.map(|it| format!(" tsc_early_khz={:.0} idle=halt", it.processor.ghz * 1e6));
    options.unwrap_or_default()
}
