// SPDX-License-Identifier: GPL-2.0

//! Leaves the device alone while it is reset, asleep or gone, and then makes up for what it missed.
//!
//! None of this touches protection: the engine has its own link to the device. What the device can
//! miss is the driver's settings, and requests to downgrade pages.

use kernel::{prelude::*, sync::atomic::Relaxed};

use crate::{
    control::{Access, Pause, Presence},
    device::Toleo,
    sys::trace,
};

/// Stops all use of the device.
pub(crate) fn pause(toleo: &Toleo, pause: Pause) {
    trace::reset(
        if pause == Pause::Sleep {
            c"sleep"
        } else {
            c"begin"
        },
        0,
    );
    toleo.control.pause(pause);
    toleo.frees.suspend();
}

/// Ends a pause. The device has its settings again before anybody else gets to it.
///
/// # Errors
///
/// `ENXIO` if the device does not answer. [`check`] finishes whatever fails here.
pub(crate) fn resume(toleo: &Toleo) -> Result {
    match recover(toleo, toleo.control.resume()) {
        Err(error) if error == ENXIO => Err(error),
        _ => Ok(()),
    }
}

/// Notices that the device has gone or come back, and finishes a recovery that has failed.
pub(crate) fn check(toleo: &Toleo) -> Result {
    recover(toleo, toleo.control.lock())
}

/// The PCI core could not recover the device.
pub(crate) fn give_up(toleo: &Toleo) {
    trace::error(c"failed", 0);
    toleo.control.close();
    toleo.frees.suspend();
    dev_err!(
        toleo.dev,
        "the device has failed: nothing is reclaimed until the driver binds again\n"
    );
}

/// Reports an error that AER has found. An uncorrectable one may have cost a request.
pub(crate) fn note_error(toleo: &Toleo) {
    match toleo.ras.take_status() {
        Ok((correctable, 0)) => {
            trace::error(c"correctable", correctable.into());
            dev_warn!(toleo.dev, "RAS status: correctable {:#x}\n", correctable)
        }
        Ok((correctable, uncorrectable)) => {
            trace::error(c"uncorrectable", uncorrectable.into());
            dev_err!(
                toleo.dev,
                "RAS status: uncorrectable {:#x}, correctable {:#x}\n",
                uncorrectable,
                correctable
            );
            toleo.control.owe_everything();
        }
        Err(error) => dev_err!(toleo.dev, "cannot read the RAS status: {:?}\n", error),
    }
    toleo.tally.pci_errors.add(1, Relaxed);
}

/// The turn at the device keeps a pause from starting while the free hook is switched.
fn recover(toleo: &Toleo, mut device: Access<'_>) -> Result {
    match device.look()? {
        Presence::Same => {}
        Presence::Gone => {
            trace::error(c"gone", 0);
            dev_err!(toleo.dev, "the device does not answer\n");
            toleo.frees.suspend();
            return Err(ENXIO);
        }
        Presence::Back => dev_warn!(toleo.dev, "the device answers again\n"),
    }
    if !device.is_owed_anything() {
        return Ok(());
    }
    let missed = toleo.frees.resume();
    trace::reset(c"end", missed as i64);
    if missed > 0 {
        dev_info!(toleo.dev, "missed {} frees\n", missed);
    }
    let needs_catching_up = device.restore(missed > 0);
    drop(device);
    let result = match needs_catching_up {
        Ok(true) => toleo
            .catch_up()
            .inspect_err(|_| toleo.control.owe_everything()),
        restored => restored.map(drop),
    };
    result.inspect_err(|error| dev_err!(toleo.dev, "cannot recover yet: {:?}\n", error))
}
