// SPDX-License-Identifier: GPL-2.0

//! RELEASEs memory that goes offline.
//!
//! All its frames were freed. Its next user, such as device DAX, may read them without clearing
//! them first, and that must not count as a use after free.

use core::ops::Range;

use kernel::{prelude::*, sync::Arc};

use crate::{
    device::Toleo,
    sys::{compat::synchronize_rcu, hotplug::OnOffline},
};

pub(crate) struct OfflineHook(pub(crate) Arc<Toleo>);

impl OnOffline for OfflineHook {
    fn offline(&self, frames: Range<u64>) {
        // The frames' records may be removed next, and reclaim may be looking up an owner in them.
        synchronize_rcu();
        if let Err(error) = self.0.control.lock().release(frames) {
            dev_err!(
                self.0.dev,
                "cannot release offline memory yet: {:?}\n",
                error
            );
        }
    }
}
