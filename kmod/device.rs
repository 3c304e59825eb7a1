// SPDX-License-Identifier: GPL-2.0

//! The state that the hooks, the interrupt and user space share.

use kernel::{
    device::{self, Bound},
    pci,
    prelude::*,
    sync::{aref::ARef, Arc},
};

use crate::{
    abi::{doorbell, mailbox::Identify, Pfn, UpgradedPage},
    control::Control,
    free_hook::{FreeHook, Frees},
    locate::Blocks,
    mailbox::Mailbox,
    pressure::Pressure,
    ras::Ras,
    regs::Registers,
    tally::Tally,
};

/// A Toleo. An open file keeps it alive after unbind, when its registers answer `ENODEV`.
#[pin_data]
pub(crate) struct Toleo {
    pub(crate) dev: ARef<device::Device>,
    pub(crate) identity: Identify,
    pub(crate) has_engine: bool,
    pub(crate) frees: Arc<Frees>,
    pub(crate) ras: Ras,
    pub(crate) tally: Tally,
    #[pin]
    pub(crate) pressure: Pressure,
    #[pin]
    pub(crate) control: Control,
}

impl Toleo {
    pub(crate) fn new(pdev: &pci::Device<Bound>, blocks: Blocks) -> Result<Arc<Self>> {
        let regs = Arc::new(Registers::map(pdev, &blocks)?, GFP_KERNEL)?;
        let mut mailbox = Mailbox::find(&regs, blocks.device)?;
        let identity = mailbox.identify(&regs)?;
        mailbox.enable_event_interrupts(&regs)?;
        let dev: &device::Device = pdev.as_ref();
        Arc::pin_init(
            try_pin_init!(Self {
                dev: dev.into(),
                identity,
                has_engine: regs.has_engine,
                frees: Arc::new(Frees::new(regs.clone()), GFP_KERNEL)?,
                ras: Ras::find(regs.clone(), blocks.component)?,
                tally: Tally::new(),
                pressure <- Pressure::new(),
                control <- Control::new(regs, mailbox),
            }),
            GFP_KERNEL,
        )
    }

    pub(crate) fn free_hook(&self) -> FreeHook {
        FreeHook(self.frees.clone())
    }

    /// Gets back the space of frames that were freed while the hook was not watching.
    ///
    /// A frame that looks free may be in use a moment later, so only the hook may RESET. REKEY is
    /// right for free and live frames alike, and needs no look at them at all.
    pub(crate) fn catch_up(&self) -> Result {
        let mut pages = KVVec::<UpgradedPage>::with_capacity(doorbell::LIST_CAPACITY, GFP_KERNEL)?;
        let mut first = Pfn(0);
        loop {
            let mut device = self.control.lock();
            device.list_upgraded(first, &mut pages)?;
            let Some(last) = pages.last() else {
                return device.rearm();
            };
            first = Pfn(last.pfn.0 + 1);
            pages.iter().try_for_each(|page| device.rekey(page.pfn))?;
        }
    }
}
