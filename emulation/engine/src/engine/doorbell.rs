//! The OS's downgrades, which come by the doorbell or by the device's trapped registers.

use std::sync::atomic::Ordering;

use toleo_abi::Pfn;
use toleo_abi::doorbell::{self, Downgrade};

use super::{Engine, NO_DOORBELL, each};
use crate::Stop;
use crate::protection::Protection;

impl Engine {
    /// Whether a 64-bit store to this address is for [`Self::ring`].
    #[inline]
    pub fn is_doorbell(&self, address: u64) -> bool {
        address == self.doorbell.load(Ordering::Relaxed)
    }

    /// Acts on a value stored to the doorbell. An invalid one, and any frame that is not
    /// this host's RAM, is ignored.
    pub fn ring(&self, value: u64) -> Result<(), Stop> {
        self.frames_of(value).try_for_each(|(request, pfn)| {
            self.run(pfn, |shard| shard.protect(|it| self.downgrade(it, request, pfn)))
        })
    }

    fn frames_of(&self, value: u64) -> impl Iterator<Item = (Downgrade, Pfn)> {
        let request = Downgrade::from_raw(value).filter(|_| self.has_started());
        let frames = request.into_iter().flat_map(|it| it.frames().map(move |pfn| (it, pfn)));
        frames.filter(|&(_, pfn)| self.map.has(pfn))
    }

    fn downgrade(
        &self,
        protection: &mut Protection,
        request: Downgrade,
        pfn: Pfn,
    ) -> Result<(), Stop> {
        if protection.is_foreign(pfn) {
            return Ok(());
        }
        let (uv_update, reset) =
            (request.wants(doorbell::UV_UPDATE), request.wants(doorbell::RESET));
        if uv_update || reset {
            self.users.set(pfn, false);
            self.llc.discard(pfn);
        }
        if uv_update {
            protection.uv_update(pfn)?;
        }
        if reset {
            protection.reset(pfn)?;
        }
        if request.wants(doorbell::REKEY) {
            protection.rekey(pfn)?;
        }
        if request.wants(doorbell::RELEASE) {
            protection.release(pfn);
        }
        Ok(())
    }

    /// Sends all queued requests, and acts on what the guest did to the device's trapped registers.
    pub fn attend(&self) -> Result<(), Stop> {
        self.run_all(|shards| {
            let Some(notice) = shards[0].protection.as_mut().map(Protection::poll).transpose()?
            else {
                return Ok(());
            };
            self.doorbell.store(notice.doorbell.unwrap_or(NO_DOORBELL), Ordering::Relaxed);
            for (request, pfn) in notice.downgrades.into_iter().flat_map(|it| self.frames_of(it)) {
                shards[self.shard_of(pfn)].protect(|it| self.downgrade(it, request, pfn))?;
            }
            for pfn in notice.lost.into_iter().map(Pfn).filter(|&pfn| self.map.has(pfn)) {
                shards[self.shard_of(pfn)].protect(|it| it.ask_after(pfn))?;
            }
            notice.blocks.map_or(Ok(()), |owned| self.hand_over(shards, &owned))?;
            // The guest goes on when the device has this, so all else must have taken effect first.
            each(shards, Protection::settle)?;
            shards[0].protect(|first| first.acknowledge(notice.ticket))
        })
    }
}
