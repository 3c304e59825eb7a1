//! Toleo's MMRs: what each shows of the [`Host`], and what a write does.

use toleo_abi::doorbell::{self, Downgrade};
use toleo_abi::mmr::{self, Mmr, Watermarks};
use toleo_abi::{FLAT_ARRAY_SIZE, HOST_PAGES, PAGE_SIZE};

use super::layout::SHARED_BAR;
use crate::Host;
use crate::host::Snapshot;

/// A read of any width and alignment. Offsets with no register read as zero.
pub(super) fn read(host: &Host, offset: usize, data: &mut [u8]) {
    let snapshot = host.snapshot();
    for (at, byte) in (offset..).zip(data) {
        let value = Mmr::at(at & !7).map_or(0, |register| value(&snapshot, register));
        *byte = value.to_le_bytes()[at % 8];
    }
}

/// A write-only register reads as zero.
fn value(snapshot: &Snapshot, register: Mmr) -> u64 {
    let Snapshot { engine_attached, outages, pressure, usage, counters, config } = snapshot;
    match register {
        Mmr::Header => mmr::HEADER,
        Mmr::Length => mmr::BLOCK_SIZE as u64,
        Mmr::Status => {
            let flag = |set, bit| if set { bit } else { 0 };
            flag(*engine_attached, mmr::STATUS_ENGINE) | flag(pressure.active, mmr::STATUS_PRESSURE)
        }
        Mmr::SharedBar => SHARED_BAR.into(),
        Mmr::Capacity => FLAT_ARRAY_SIZE + config.dynamic_size,
        Mmr::ProtectedBytes => HOST_PAGES * PAGE_SIZE as u64,
        Mmr::DynamicSize => config.dynamic_size,
        Mmr::DynamicLimit => usage.limit,
        Mmr::DynamicUsed => usage.used,
        Mmr::DynamicPeak => counters.peak_bytes,
        Mmr::ResetLog2 => config.reset_log2.map_or(mmr::RESET_NEVER, u64::from),
        Mmr::Watermarks => pressure.marks.to_raw(),
        Mmr::Excess => pressure.excess(*usage),
        Mmr::PressureEvents => pressure.events,
        Mmr::Outages => *outages,
        Mmr::UvUpdate | Mmr::Reset | Mmr::Rekey => 0,
        Mmr::FlatPages => counters.flat,
        Mmr::UnevenPages => counters.uneven,
        Mmr::FullPages => counters.full,
        Mmr::Reads => counters.reads,
        Mmr::Updates => counters.updates,
        Mmr::UvUpdates => counters.uv_updates,
        Mmr::Resets => counters.resets,
        Mmr::Rekeys => counters.rekeys,
        Mmr::Rejected => counters.rejected,
        Mmr::StealthResets => counters.stealth_resets,
    }
}

/// Only a whole register can be written. A guest's mistake is logged and changes nothing.
pub(super) fn write(host: &Host, offset: usize, data: &[u8]) {
    if try_write(host, offset, data).is_none() {
        log::debug!(
            "host {}: ignored a write of {} bytes to MMR {offset:#x}",
            host.index(),
            data.len()
        );
    }
}

fn try_write(host: &Host, offset: usize, data: &[u8]) -> Option<()> {
    let value = u64::from_le_bytes(data.try_into().ok()?);
    let actions = match Mmr::at(offset)? {
        Mmr::Watermarks => {
            return Watermarks::from_raw(value).map(|marks| host.set_watermarks(marks));
        }
        Mmr::UvUpdate => doorbell::UV_UPDATE,
        Mmr::Reset => doorbell::RESET,
        Mmr::Rekey => doorbell::REKEY,
        _ => return None,
    };
    // RELEASE is the doorbell's alone. Here its bit is reserved.
    let request = Downgrade::from_raw(value).filter(|it| !it.wants(doorbell::RELEASE))?;
    host.downgrade(Downgrade { actions, ..request });
    Some(())
}
