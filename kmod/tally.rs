// SPDX-License-Identifier: GPL-2.0

//! How often each kind of trouble has come since the driver bound.

use kernel::sync::atomic::Atomic;

pub(crate) struct Tally {
    /// Errors that AER reported, of any severity.
    pub(crate) pci_errors: Atomic<u64>,
    pub(crate) event_records: Atomic<u64>,
    /// Records for which a log had no room.
    pub(crate) events_dropped: Atomic<u64>,
    /// Spells of pressure that the watchdog had to end.
    pub(crate) late_reclaims: Atomic<u64>,
}

impl Tally {
    pub(crate) fn new() -> Self {
        Self {
            pci_errors: Atomic::new(0),
            event_records: Atomic::new(0),
            events_dropped: Atomic::new(0),
            late_reclaims: Atomic::new(0),
        }
    }
}
