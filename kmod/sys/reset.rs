// SPDX-License-Identifier: GPL-2.0

//! The callbacks around a PCI reset, which `kernel::pci` lacks.

use core::marker::PhantomData;

use kernel::{
    bindings,
    device::CoreInternal,
    driver::{DriverLayout, RegistrationOps},
    pci,
    prelude::*,
    types::Opaque,
};

/// A driver that hears of resets. The PCI core holds the device's lock from one call to the other.
pub(crate) trait ResetAware: pci::Driver {
    /// The device is about to stop answering.
    fn reset_prepare(data: &Self::Data<'_>);
    /// Its config space is restored. It is called even if the reset failed.
    fn reset_done(data: &Self::Data<'_>);
}

/// [`pci::Adapter`], with `struct pci_error_handlers` filled in.
pub(crate) struct Adapter<T>(PhantomData<T>);

// SAFETY: All three are those of `pci::Adapter`.
unsafe impl<T: ResetAware> DriverLayout for Adapter<T> {
    type DriverType = bindings::pci_driver;
    type DriverData<'bound> = T::Data<'bound>;
    const DEVICE_DRIVER_OFFSET: usize = pci::Adapter::<T>::DEVICE_DRIVER_OFFSET;
}

// SAFETY: `pci::Adapter` does the registering and the unregistering.
unsafe impl<T: ResetAware> RegistrationOps for Adapter<T> {
    unsafe fn register(
        driver: &Opaque<bindings::pci_driver>,
        name: &'static CStr,
        module: &'static ThisModule,
    ) -> Result {
        // SAFETY: Nobody else has the driver yet, and the caller promises the rest.
        unsafe {
            (*driver.get()).err_handler = Self::HANDLERS;
            pci::Adapter::<T>::register(driver, name, module)
        }
    }

    unsafe fn unregister(driver: &Opaque<bindings::pci_driver>) {
        // SAFETY: The caller promises that it is registered.
        unsafe { pci::Adapter::<T>::unregister(driver) }
    }
}

impl<T: ResetAware> Adapter<T> {
    const HANDLERS: &'static bindings::pci_error_handlers = &bindings::pci_error_handlers {
        reset_prepare: Some(Self::prepare),
        reset_done: Some(Self::done),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// `T` is bound to `pdev`, and the caller holds the device's lock.
    unsafe fn with_data(pdev: *mut bindings::pci_dev, callback: impl FnOnce(&T::Data<'_>)) {
        // SAFETY: A `pci::Device` is a transparent `struct pci_dev`. The probe has stored the data,
        // and the lock keeps the unbind away.
        let data = unsafe {
            let pdev = &*pdev.cast::<pci::Device<CoreInternal<'_>>>();
            pdev.as_ref().drvdata_borrow::<T::Data<'_>>()
        };
        callback(&data);
    }

    /// # Safety
    ///
    /// As for [`Self::with_data`].
    unsafe extern "C" fn prepare(pdev: *mut bindings::pci_dev) {
        // SAFETY: The caller promises it.
        unsafe { Self::with_data(pdev, T::reset_prepare) }
    }

    /// # Safety
    ///
    /// As for [`Self::with_data`].
    unsafe extern "C" fn done(pdev: *mut bindings::pci_dev) {
        // SAFETY: The caller promises it.
        unsafe { Self::with_data(pdev, T::reset_done) }
    }
}
