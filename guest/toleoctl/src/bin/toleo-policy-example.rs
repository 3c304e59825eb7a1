//! A policy in user space, to copy and change.
//!
//! It downgrades first the pages that were written for the shortest time after their upgrade: a
//! burst that is over is less likely to come back than a steady stream.

use std::io;

use toleoctl::Device;

fn main() -> io::Result<()> {
    let device = Device::open()?;
    device.claim()?;
    loop {
        device.wait_for_pressure(None)?;
        let mut victims = device.upgraded()?;
        victims.sort_unstable_by_key(|page| page.upgrade_age - page.update_age);
        device.reclaim(&victims, device.pressure()?.excess)?;
    }
}
