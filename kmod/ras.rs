// SPDX-License-Identifier: GPL-2.0

//! The CXL RAS registers, which say more about an error that AER has reported.

use kernel::{prelude::*, sync::Arc};

use crate::{abi::cxl::ras, regs::Registers};

pub(crate) struct Ras {
    regs: Arc<Registers>,
    base: usize,
}

impl Ras {
    /// Finds the capability among the component registers at `block`.
    pub(crate) fn find(regs: Arc<Registers>, block: usize) -> Result<Self> {
        let array = block + ras::CAPABILITY_ARRAY;
        for index in 1..=(regs.read32(array)? >> 24) as usize {
            let header = regs.read32(array + 4 * index)?;
            if header as u16 == ras::CAPABILITY_ID {
                let base = array + (header >> 20) as usize;
                return Ok(Self { regs, base });
            }
        }
        Err(ENODEV)
    }

    /// Reads and clears the status of correctable errors, and that of uncorrectable ones.
    pub(crate) fn take_status(&self) -> Result<(u32, u32)> {
        let take = |offset| {
            let status = self.regs.read32(self.base + offset)?;
            self.regs
                .write32(self.base + offset, status)
                .map(|()| status)
        };
        Ok((
            take(ras::CORRECTABLE_STATUS)?,
            take(ras::UNCORRECTABLE_STATUS)?,
        ))
    }
}
