// SPDX-License-Identifier: GPL-2.0

//! A threaded handler together with the MSI-X vectors that it borrows.

use kernel::{
    device::Bound,
    irq::{Flags, ThreadedHandler, ThreadedRegistration},
    pci::{self, IrqType, IrqTypes, IrqVectorRegistration},
    prelude::*,
};

#[pin_data]
pub(crate) struct MsixHandler<'bound, T: ThreadedHandler> {
    /// Borrows `vectors`, so it is declared and dropped first.
    #[pin]
    registration: ThreadedRegistration<'bound, T>,
    vectors: IrqVectorRegistration<'bound>,
}

impl<'bound, T: ThreadedHandler + 'static> MsixHandler<'bound, T> {
    /// The result belongs in the driver's data, which the driver core drops at unbind.
    pub(crate) fn new(
        pdev: &'bound pci::Device<Bound>,
        vector: u32,
        name: &'static CStr,
        handler: T,
    ) -> Result<Pin<KBox<Self>>> {
        let msix = IrqTypes::default().with(IrqType::MsiX);
        KBox::try_pin_init(
            try_pin_init!(Self {
                vectors: pdev.alloc_irq_vectors(vector + 1, vector + 1, msix)?,
                // SAFETY: `vectors` is initialised, lives in the pinned box, and is dropped after
                // `registration`. The registration is never leaked.
                registration <- unsafe {
                    let request = (*core::ptr::from_ref(vectors)).index(vector as usize)?.into();
                    ThreadedRegistration::new(request, Flags::TRIGGER_NONE, name, Ok(handler))
                },
            }),
            GFP_KERNEL,
        )
    }
}
