// SPDX-License-Identifier: GPL-2.0

//! Tells a Toleo from other CXL memory by its DVSECs, and finds its register blocks.

use kernel::{device::Bound, io::Io, pci, prelude::*};

use crate::abi::cxl::dvsec::{self, RegisterBlock};

/// More extended capabilities than fit config space: the list has a loop.
const MAX_CAPABILITIES: usize = 1024;

/// The blocks that the driver uses.
pub(crate) struct Blocks {
    pub(crate) bar: u32,
    pub(crate) component: usize,
    pub(crate) device: usize,
    pub(crate) mmrs: usize,
}

/// Returns the offset and length of a DVSEC.
fn find_dvsec(pdev: &pci::Device<Bound>, wanted: (u16, u16)) -> Result<(usize, usize)> {
    let config = pdev.config_space_extended().map_err(|_| ENODEV)?;
    let mut offset = dvsec::FIRST_EXTENDED_CAPABILITY;
    for _ in 0..MAX_CAPABILITIES {
        let header = config.try_read32(offset)?;
        if header as u16 == dvsec::CAPABILITY_ID {
            let vendor = config.try_read32(offset + dvsec::HEADER1)?;
            if (vendor as u16, config.try_read16(offset + dvsec::HEADER2)?) == wanted {
                return Ok((offset, (vendor >> 20) as usize));
            }
        }
        offset = (header >> 20) as usize & !3;
        if offset < dvsec::FIRST_EXTENDED_CAPABILITY {
            break;
        }
    }
    Err(ENODEV)
}

/// # Errors
///
/// `ENODEV` if the function is not a Toleo, so that another driver can have it.
pub(crate) fn register_blocks(pdev: &pci::Device<Bound>) -> Result<Blocks> {
    find_dvsec(pdev, dvsec::CXL_DEVICE)?;
    find_dvsec(pdev, dvsec::TOLEO)?;
    let (locator, length) = find_dvsec(pdev, dvsec::REGISTER_LOCATOR)?;

    let config = pdev.config_space_extended()?;
    let find_block = |id| {
        for entry in (locator + dvsec::LOCATOR_ENTRIES..locator + length).step_by(8) {
            let (low, high) = (config.try_read32(entry)?, config.try_read32(entry + 4)?);
            let block = RegisterBlock::from_raw(u64::from(high) << 32 | u64::from(low));
            if block.id == id {
                return Ok(block);
            }
        }
        Err(ENODEV)
    };
    let (component, device, mmrs) = (
        find_block(dvsec::BLOCK_COMPONENT)?,
        find_block(dvsec::BLOCK_DEVICE)?,
        find_block(dvsec::BLOCK_VENDOR)?,
    );
    if device.bar != mmrs.bar || device.bar != component.bar {
        return Err(ENODEV);
    }
    Ok(Blocks {
        bar: device.bar.into(),
        component: component.offset.try_into()?,
        device: device.offset.try_into()?,
        mmrs: mmrs.offset.try_into()?,
    })
}
