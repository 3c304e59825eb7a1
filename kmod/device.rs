// SPDX-License-Identifier: GPL-2.0

//! The state that the hook, the interrupt and user space share.

use kernel::{
    device::{self, Bound},
    new_mutex, pci,
    prelude::*,
    sync::{aref::ARef, atomic::Atomic, Arc, Mutex},
};

use crate::{
    abi::{
        doorbell::{self, Downgrade},
        mailbox::Identify,
        mmr::{Mmr, Watermarks},
        Pfn, UpgradedPage,
    },
    locate::Blocks,
    mailbox::Mailbox,
    pressure::Pressure,
    regs::Registers,
};

/// A Toleo. An open file keeps it alive after unbind, when its registers answer `ENODEV`.
#[pin_data]
pub(crate) struct Toleo {
    pub(crate) dev: ARef<device::Device>,
    pub(crate) regs: Registers,
    pub(crate) identity: Identify,
    pub(crate) free_hook_enabled: Atomic<bool>,
    #[pin]
    pub(crate) pressure: Pressure,
    #[pin]
    mailbox: Mutex<Mailbox>,
    /// Held while one of the two marks in the register is changed.
    #[pin]
    marks_lock: Mutex<()>,
}

impl Toleo {
    pub(crate) fn new(pdev: &pci::Device<Bound>, blocks: Blocks) -> Result<Arc<Self>> {
        let regs = Registers::map(pdev, &blocks)?;
        let mut mailbox = Mailbox::find(&regs, blocks.device)?;
        let identity = mailbox.identify(&regs)?;
        let dev: &device::Device = pdev.as_ref();
        Arc::pin_init(
            try_pin_init!(Self {
                dev: dev.into(),
                regs,
                identity,
                free_hook_enabled: Atomic::new(true),
                pressure <- Pressure::new(),
                mailbox <- new_mutex!(mailbox),
                marks_lock <- new_mutex!(()),
            }),
            GFP_KERNEL,
        )
    }

    /// See [`Mailbox::list`].
    pub(crate) fn list_upgraded(&self, first: Pfn, pages: &mut KVVec<UpgradedPage>) -> Result {
        self.mailbox.lock().list(&self.regs, first, pages)
    }

    /// Makes a page flat and keeps its content, so it is safe whoever has the frame.
    pub(crate) fn rekey(&self, pfn: Pfn) -> Result {
        self.regs.downgrade(Downgrade {
            actions: doorbell::REKEY,
            first: pfn,
            order: 0,
        })
    }

    /// Gets back the space of frames that were freed while the hook was not watching.
    ///
    /// A frame that looks free may be in use a moment later, so only the hook may RESET. REKEY is
    /// right for free and live frames alike, and needs no look at them at all.
    pub(crate) fn catch_up(&self) -> Result {
        let mut pages = KVVec::with_capacity(doorbell::LIST_CAPACITY, GFP_KERNEL)?;
        self.list_upgraded(Pfn(0), &mut pages)?;
        while let Some(&last) = pages.last() {
            pages.iter().try_for_each(|page| self.rekey(page.pfn))?;
            self.list_upgraded(Pfn(last.pfn.0 + 1), &mut pages)?;
        }
        // Pressure that began before now raised its interrupt unheard. This raises it again.
        self.change_watermarks(Some)
    }

    pub(crate) fn watermarks(&self) -> Result<Watermarks> {
        Watermarks::from_raw(self.regs.read(Mmr::Watermarks)?).ok_or(EIO)
    }

    /// # Errors
    ///
    /// `EINVAL` if `change` gives `None`.
    pub(crate) fn change_watermarks(
        &self,
        change: impl FnOnce(Watermarks) -> Option<Watermarks>,
    ) -> Result {
        let _guard = self.marks_lock.lock();
        let marks = change(self.watermarks()?).ok_or(EINVAL)?;
        self.regs.write(Mmr::Watermarks, marks.to_raw())
    }
}
