//! The OS's downgrades, which come by the doorbell or by the device's trapped registers.

use std::sync::atomic::Ordering;

use toleo_abi::doorbell::{self, Downgrade};

use super::{Core, Engine, NO_DOORBELL};
use crate::Stop;
use crate::protection::Protection;

impl Engine {
    /// Whether a 64-bit store to this address is for [`Self::ring`].
    #[inline]
    pub fn is_doorbell(&self, address: u64) -> bool {
        address == self.doorbell.load(Ordering::Relaxed)
    }

    /// Acts on a value stored to the doorbell. An invalid one, and any frame outside RAM, is ignored.
    pub fn ring(&self, value: u64) -> Result<(), Stop> {
        self.run(|core| self.downgrade(core, value))
    }

    fn downgrade(&self, core: &mut Core, value: u64) -> Result<(), Stop> {
        let (true, Some(protection), Some(request)) =
            (core.started, &mut core.protection, Downgrade::from_raw(value))
        else {
            return Ok(());
        };
        let (uv_update, reset) =
            (request.wants(doorbell::UV_UPDATE), request.wants(doorbell::RESET));
        for pfn in request.frames().filter(|&pfn| self.map.has(pfn)) {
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
        }
        Ok(())
    }

    /// Sends all queued requests, and acts on what the guest did to the device's trapped registers.
    pub fn attend(&self) -> Result<(), Stop> {
        self.run(|core| {
            let Some(notice) = core.protection.as_mut().map(Protection::poll).transpose()? else {
                return Ok(());
            };
            self.doorbell.store(notice.doorbell.unwrap_or(NO_DOORBELL), Ordering::Relaxed);
            for value in notice.downgrades {
                self.downgrade(core, value)?;
            }
            core.protection.as_mut().map_or(Ok(()), |it| it.acknowledge(notice.ticket))
        })
    }
}
