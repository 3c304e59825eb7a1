//! The shared pool's blocks come and go, as the device says.

use toleo_abi::Pfn;

use super::{Engine, Shards, each};
use crate::Stop;
use crate::protection::Protection;

impl Engine {
    /// Makes the pool the device's shared one, of which this host owns nothing yet. Its DRAM must
    /// be [that pool's](crate::Dram::with_shared_pool). Call it before all else.
    #[doc(hidden)]
    pub fn share_pool(&self) {
        self.only_shard().protection.iter_mut().for_each(Protection::share_pool);
    }

    /// From now on the host owns just these blocks.
    pub(super) fn hand_over(&self, shards: &mut Shards<'_>, owned: &[u16]) -> Result<(), Stop> {
        let changes = shards[0].protection.as_ref().map(|it| it.changes(owned));
        for (block, frames, comes) in changes.into_iter().flatten() {
            if comes {
                shards
                    .iter_mut()
                    .filter_map(|it| it.protection.as_mut())
                    .for_each(|it| it.enter(block));
            } else {
                for pfn in (frames.start.0..frames.end.0).map(Pfn) {
                    self.users.set(pfn, false);
                    self.llc.discard(pfn);
                }
                each(shards, |protection| protection.leave(block))?;
            }
            shards[0].protect(|first| first.wipe(frames))?;
        }
        Ok(())
    }
}
