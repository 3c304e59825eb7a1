// SPDX-License-Identifier: GPL-2.0

//! All that differs between the kernels that the driver builds against.
//!
//! `../Kbuild` looks at what the kernel's own Rust source offers, and sets one `cfg` for each
//! difference. The version in each comment is only where that came first.

use kernel::{bindings, device::Bound, irq, pci, prelude::*};

/// A BAR that is taken away at unbind. Linux 7.3 named the type.
#[cfg(has_devres_bar)]
pub(crate) type DevresBar<const SIZE: usize = 0> = pci::DevresBar<SIZE>;
#[cfg(not(has_devres_bar))]
pub(crate) type DevresBar<const SIZE: usize = 0> = kernel::devres::Devres<pci::Bar<'static, SIZE>>;

/// What a probe gets of its table's entry. Since 7.3 there may be none.
#[cfg(has_optional_id)]
pub(crate) type IdInfo<'a, T> = Option<&'a T>;
#[cfg(not(has_optional_id))]
pub(crate) type IdInfo<'a, T> = &'a T;

/// `kernel::pci_device_table!`, which needed a second name before 7.3.
macro_rules! pci_device_table {
    ($name:ident, $($rest:tt)*) => {
        #[cfg(not(has_named_module_table))]
        kernel::pci_device_table!($name, $($rest)*);
        #[cfg(has_named_module_table)]
        kernel::pci_device_table!($name, MODULE_PCI_TABLE, $($rest)*);
    };
}
pub(crate) use pci_device_table;

/// `THIS_MODULE`, which has been behind a function since 7.3.
pub(crate) const fn this_module() -> *mut bindings::module {
    #[cfg(has_this_module)]
    return kernel::module::this_module::<crate::LocalModule>().as_ptr();
    #[cfg(not(has_this_module))]
    return crate::THIS_MODULE.as_ptr();
}

/// Calls a macro with the type of a parameter that is on or off, and with the value for on. Before
/// 7.3 that is a number, so it takes only 0 and 1.
macro_rules! with_switch {
    ($define:ident) => {
        #[cfg(has_bool_parameter)]
        $define!(bool, true);
        #[cfg(not(has_bool_parameter))]
        $define!(u8, 1);
    };
}
pub(crate) use with_switch;

#[cfg(has_bool_parameter)]
pub(crate) fn is_on(switch: bool) -> bool {
    switch
}

#[cfg(not(has_bool_parameter))]
pub(crate) fn is_on(switch: &u8) -> bool {
    *switch != 0
}

/// Waits for the readers of RCU. Before 7.3 the `kernel` crate has no wrapper, so this serves both.
pub(crate) fn synchronize_rcu() {
    // SAFETY: It has no preconditions but that the caller may sleep.
    unsafe { bindings::synchronize_rcu() }
}

/// What an interrupt's thread does.
pub(crate) trait OnInterrupt: Send + Sync + 'static {
    fn interrupt(&self);
}

struct Thread<T>(T);

/// Before 7.3 a handler is given its device.
impl<T: OnInterrupt> irq::ThreadedHandler for Thread<T> {
    fn handle_threaded(
        &self,
        #[cfg(not(has_borrowed_vectors))] _: &kernel::device::Device<Bound>,
    ) -> irq::IrqReturn {
        self.0.interrupt();
        irq::IrqReturn::Handled
    }
}

/// A threaded handler together with the MSI-X vectors that it borrows.
#[cfg(has_borrowed_vectors)]
#[pin_data]
pub(crate) struct MsixHandler<'bound, T: OnInterrupt> {
    /// Borrows `vectors`, so it is declared and dropped first.
    #[pin]
    registration: irq::ThreadedRegistration<'bound, Thread<T>>,
    vectors: pci::IrqVectorRegistration<'bound>,
}

/// Before 7.3 the device itself keeps the vectors until unbind.
#[cfg(not(has_borrowed_vectors))]
#[pin_data]
pub(crate) struct MsixHandler<'bound, T: OnInterrupt> {
    #[pin]
    registration: irq::ThreadedRegistration<Thread<T>>,
    vector: pci::IrqVector<'bound>,
}

impl<'bound, T: OnInterrupt> MsixHandler<'bound, T> {
    /// The result belongs in the driver's data, which the driver core drops at unbind.
    pub(crate) fn new(
        pdev: &'bound pci::Device<Bound>,
        vector: u32,
        name: &'static CStr,
        handler: T,
    ) -> Result<Pin<KBox<Self>>> {
        let msix = pci::IrqTypes::default().with(pci::IrqType::MsiX);
        let (flags, handler) = (irq::Flags::TRIGGER_NONE, Ok(Thread(handler)));
        #[cfg(has_borrowed_vectors)]
        let init = try_pin_init!(Self {
            vectors: pdev.alloc_irq_vectors(vector + 1, vector + 1, msix)?,
            // SAFETY: `vectors` is initialised, lives in the pinned box, and is dropped after
            // `registration`. The registration is never leaked.
            registration <- unsafe {
                let request = (*core::ptr::from_ref(vectors)).index(vector as usize)?.into();
                irq::ThreadedRegistration::new(request, flags, name, handler)
            },
        });
        #[cfg(not(has_borrowed_vectors))]
        let init = try_pin_init!(Self {
            vector: *pdev.alloc_irq_vectors(vector + 1, vector + 1, msix)?.end(),
            registration <- pdev.request_threaded_irq(*vector, flags, name, handler),
        });
        KBox::try_pin_init(init, GFP_KERNEL)
    }
}
