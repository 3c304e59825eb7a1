//! Access rules of Toleo's MMRs. Their values come from the [`Host`].

use toleo_abi::doorbell::{self, Downgrade};
use toleo_abi::mmr::{Mmr, Watermarks};

use crate::Host;

/// A read of any width and alignment. Offsets with no register read as zero.
pub(super) fn read(host: &Host, offset: usize, data: &mut [u8]) {
    let mut value = [0; 8];
    for (at, byte) in (offset..).zip(data) {
        if at == offset || at % 8 == 0 {
            value = Mmr::at(at & !7).map_or(0, |register| host.read(register)).to_le_bytes();
        }
        *byte = value[at % 8];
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
    host.downgrade(Downgrade { actions, ..Downgrade::from_raw(value)? });
    Some(())
}
