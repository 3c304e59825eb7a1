// SPDX-License-Identifier: GPL-2.0

//! The device's two BARs. Every access fails with `ENODEV` once the driver is unbound, and
//! every read with `ENXIO` while the function does not answer.

use kernel::{device::Bound, io::Io, pci, prelude::*};

use crate::{
    abi::{
        doorbell::{self, Downgrade},
        mmr::{self, Mmr, Watermarks},
        UpgradedPage,
    },
    locate::Blocks,
    sys::{compat::DevresBar, trace},
};

pub(crate) struct Registers {
    trapped: DevresBar,
    shared: DevresBar<{ doorbell::BAR_SIZE }>,
    mmrs: usize,
    /// Whether the processor has an engine that watches the doorbell.
    pub(crate) has_engine: bool,
}

impl Registers {
    pub(crate) fn map(pdev: &pci::Device<Bound>, blocks: &Blocks) -> Result<Self> {
        let trapped = pdev.iomap_region(blocks.bar, c"toleo")?;
        let read = |register: Mmr| trapped.try_read64(blocks.mmrs + register as usize);
        if read(Mmr::Header)? != mmr::HEADER {
            return Err(ENODEV);
        }
        let shared = pdev.iomap_region_sized(read(Mmr::SharedBar)?.try_into()?, c"toleo")?;
        Ok(Self {
            has_engine: read(Mmr::Status)? & mmr::STATUS_ENGINE != 0,
            trapped: trapped.into_devres()?,
            shared: shared.into_devres()?,
            mmrs: blocks.mmrs,
        })
    }

    /// Runs `access` on the BAR of the CXL registers. It must not sleep.
    fn with<T>(&self, access: impl FnOnce(&pci::Bar<'_>) -> Result<T>) -> Result<T> {
        access(&*self.trapped.try_access().ok_or(ENODEV)?)
    }

    /// A function that is gone reads as all ones, and so do some of its registers when it is there.
    /// That value counts only if it comes again while no outage begins.
    fn checked<T: PartialEq>(&self, ones: T, read: impl Fn() -> Result<T>) -> Result<T> {
        let value = read()?;
        if value != ones {
            return Ok(value);
        }
        let outages = || self.with(|bar| bar.try_read64(self.mmrs + Mmr::Outages as usize));
        let (before, value, after) = (outages()?, read()?, outages()?);
        if before == u64::MAX || before != after {
            return Err(ENXIO);
        }
        Ok(value)
    }

    pub(crate) fn read32(&self, offset: usize) -> Result<u32> {
        self.checked(u32::MAX, || self.with(|bar| bar.try_read32(offset)))
    }

    pub(crate) fn read64(&self, offset: usize) -> Result<u64> {
        self.checked(u64::MAX, || self.with(|bar| bar.try_read64(offset)))
    }

    pub(crate) fn write32(&self, offset: usize, value: u32) -> Result {
        self.with(|bar| bar.try_write32(value, offset))
    }

    pub(crate) fn write64(&self, offset: usize, value: u64) -> Result {
        self.with(|bar| bar.try_write64(value, offset))
    }

    /// Reads an MMR. The value reflects every downgrade asked for before it.
    pub(crate) fn read(&self, register: Mmr) -> Result<u64> {
        self.read64(self.mmrs + register as usize)
    }

    pub(crate) fn write(&self, register: Mmr, value: u64) -> Result {
        self.write64(self.mmrs + register as usize, value)
    }

    pub(crate) fn watermarks(&self) -> Result<Watermarks> {
        Watermarks::from_raw(self.read(Mmr::Watermarks)?).ok_or(EIO)
    }

    /// Asks for a downgrade, ahead of any later access by this CPU. Safe in any context.
    ///
    /// RELEASE concerns only an engine, so it has no trapped register.
    pub(crate) fn downgrade(&self, request: Downgrade) -> Result {
        trace::downgrade(request);
        if self.has_engine {
            let shared = self.shared.try_access().ok_or(ENODEV)?;
            return shared.try_write64(request.to_raw(), doorbell::DOORBELL);
        }
        [
            (doorbell::UV_UPDATE, Mmr::UvUpdate),
            (doorbell::RESET, Mmr::Reset),
            (doorbell::REKEY, Mmr::Rekey),
        ]
        .into_iter()
        .filter(|&(action, _)| request.wants(action))
        .try_for_each(|(_, register)| self.write(register, request.to_raw()))
    }

    /// Reads a record from the list window.
    pub(crate) fn listed_page(&self, index: usize) -> Result<UpgradedPage> {
        let word = |offset| {
            let offset = doorbell::LIST_WINDOW + index * UpgradedPage::SIZE + offset;
            self.checked(u64::MAX, || {
                self.shared.try_access().ok_or(ENODEV)?.try_read64(offset)
            })
        };
        UpgradedPage::from_words([word(0)?, word(8)?]).ok_or(EIO)
    }
}
