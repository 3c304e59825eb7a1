// SPDX-License-Identifier: GPL-2.0

//! The callbacks for errors, resets, sleep and shutdown, which `kernel::pci` lacks.

use core::{marker::PhantomData, ptr};

use kernel::{
    bindings,
    device::{Core, CoreInternal},
    driver::{DriverLayout, RegistrationOps},
    error::to_result,
    pci,
    prelude::*,
    types::Opaque,
};

/// What an uncorrectable error has left of the way to the device.
pub(crate) enum Channel {
    /// It still works. [`Callbacks::resume`] follows.
    Normal,
    /// It must not be used. A reset and [`Callbacks::slot_reset`] follow.
    Frozen,
    /// The recovery has failed.
    Failed,
}

/// A driver that hears of all these. Each is called with the device's lock held.
pub(crate) trait Callbacks: pci::Driver {
    /// The hardware has corrected an error.
    fn corrected_error(data: &Self::Data<'_>);
    /// There was an error that it could not correct.
    fn error_detected(data: &Self::Data<'_>, channel: Channel);
    /// The bus has been reset after an error, and config space is restored.
    fn slot_reset(data: &Self::Data<'_>) -> Result;
    /// Somebody has asked for a reset. [`Self::resume`] follows, even if it fails.
    fn reset_prepare(data: &Self::Data<'_>);
    /// The system is about to sleep or hibernate. [`Self::resume`] follows.
    fn sleep(data: &Self::Data<'_>);
    /// The device may be used again, and its config space is restored.
    fn resume(data: &Self::Data<'_>);
    /// The system is about to reboot, to power off or to start another kernel.
    fn shutdown(data: &Self::Data<'_>);
}

/// Keeps config space as it is now, for [`Callbacks::slot_reset`].
pub(crate) fn save_state(pdev: &pci::Device<Core<'_>>) -> Result {
    // SAFETY: A `pci::Device` is a transparent `struct pci_dev`, and the probe holds its lock.
    to_result(unsafe { bindings::pci_save_state(ptr::from_ref(pdev).cast_mut().cast()) })
}

/// [`pci::Adapter`], with those callbacks filled in.
pub(crate) struct Adapter<T>(PhantomData<T>);

// SAFETY: All three are those of `pci::Adapter`.
unsafe impl<T: Callbacks> DriverLayout for Adapter<T> {
    type DriverType = bindings::pci_driver;
    type DriverData<'bound> = T::Data<'bound>;
    const DEVICE_DRIVER_OFFSET: usize = pci::Adapter::<T>::DEVICE_DRIVER_OFFSET;
}

// SAFETY: `pci::Adapter` does the registering and the unregistering.
unsafe impl<T: Callbacks> RegistrationOps for Adapter<T> {
    unsafe fn register(
        driver: &Opaque<bindings::pci_driver>,
        name: &'static CStr,
        module: &'static ThisModule,
    ) -> Result {
        // SAFETY: Nobody else has the driver yet, and the caller promises the rest.
        unsafe {
            (*driver.get()).err_handler = Self::handlers();
            (*driver.get()).driver.pm = Self::POWER;
            (*driver.get()).shutdown = Some(Self::shutdown);
            pci::Adapter::<T>::register(driver, name, module)
        }
    }

    unsafe fn unregister(driver: &Opaque<bindings::pci_driver>) {
        // SAFETY: The caller promises that it is registered.
        unsafe { pci::Adapter::<T>::unregister(driver) }
    }
}

/// The kernel calls each of these functions with a device that `T` is bound to, and all but
/// `cor_error_detected` with that device's lock held. That is their one condition of safety.
#[allow(clippy::missing_safety_doc)]
impl<T: Callbacks> Adapter<T> {
    const ERROR_HANDLERS: &'static bindings::pci_error_handlers = &bindings::pci_error_handlers {
        cor_error_detected: Some(Self::cor_error_detected),
        error_detected: Some(Self::error_detected),
        slot_reset: Some(Self::slot_reset),
        resume: Some(Self::resume),
        reset_prepare: Some(Self::reset_prepare),
        reset_done: Some(Self::resume),
        ..pin_init::zeroed()
    };

    const POWER: &'static bindings::dev_pm_ops = &bindings::dev_pm_ops {
        suspend: Some(Self::sleep),
        resume: Some(Self::wake),
        freeze: Some(Self::sleep),
        thaw: Some(Self::wake),
        poweroff: Some(Self::sleep),
        restore: Some(Self::wake),
        ..pin_init::zeroed()
    };

    unsafe fn with_data<R>(
        pdev: *mut bindings::pci_dev,
        callback: impl FnOnce(&T::Data<'_>) -> R,
    ) -> R {
        // SAFETY: A `pci::Device` is a transparent `struct pci_dev`. The probe has stored the data,
        // and the lock keeps the unbind away.
        let data = unsafe {
            let pdev = &*pdev.cast::<pci::Device<CoreInternal<'_>>>();
            pdev.as_ref().drvdata_borrow::<T::Data<'_>>()
        };
        callback(&data)
    }

    unsafe extern "C" fn cor_error_detected(pdev: *mut bindings::pci_dev) {
        // SAFETY: The device is valid. Under its lock, a driver with our callbacks has finished its
        // probe and has not begun to unbind.
        unsafe {
            bindings::mutex_lock(&raw mut (*pdev).dev.mutex);
            let driver = (*pdev).driver;
            if !driver.is_null() && ptr::eq((*driver).err_handler, Self::handlers()) {
                Self::with_data(pdev, T::corrected_error);
            }
            bindings::mutex_unlock(&raw mut (*pdev).dev.mutex);
        }
    }

    /// A constant may have several addresses, but this function gives only one.
    #[inline(never)]
    fn handlers() -> &'static bindings::pci_error_handlers {
        Self::ERROR_HANDLERS
    }

    unsafe extern "C" fn error_detected(
        pdev: *mut bindings::pci_dev,
        state: bindings::pci_channel_state_t,
    ) -> bindings::pci_ers_result_t {
        let (channel, vote) = match state {
            bindings::pci_channel_io_normal => (
                Channel::Normal,
                bindings::pci_ers_result_PCI_ERS_RESULT_CAN_RECOVER,
            ),
            bindings::pci_channel_io_frozen => (
                Channel::Frozen,
                bindings::pci_ers_result_PCI_ERS_RESULT_NEED_RESET,
            ),
            _ => (
                Channel::Failed,
                bindings::pci_ers_result_PCI_ERS_RESULT_DISCONNECT,
            ),
        };
        // SAFETY: The caller promises it.
        unsafe { Self::with_data(pdev, |data| T::error_detected(data, channel)) };
        vote
    }

    unsafe extern "C" fn slot_reset(pdev: *mut bindings::pci_dev) -> bindings::pci_ers_result_t {
        // SAFETY: The caller promises it.
        let result = unsafe {
            bindings::pci_restore_state(pdev);
            Self::with_data(pdev, T::slot_reset)
        };
        match result {
            Ok(()) => bindings::pci_ers_result_PCI_ERS_RESULT_RECOVERED,
            Err(_) => bindings::pci_ers_result_PCI_ERS_RESULT_DISCONNECT,
        }
    }

    unsafe extern "C" fn resume(pdev: *mut bindings::pci_dev) {
        // SAFETY: The caller promises it.
        unsafe { Self::with_data(pdev, T::resume) }
    }

    unsafe extern "C" fn reset_prepare(pdev: *mut bindings::pci_dev) {
        // SAFETY: The caller promises it.
        unsafe { Self::with_data(pdev, T::reset_prepare) }
    }

    unsafe extern "C" fn shutdown(pdev: *mut bindings::pci_dev) {
        // SAFETY: The caller promises it.
        unsafe { Self::with_data(pdev, T::shutdown) }
    }

    unsafe extern "C" fn sleep(dev: *mut bindings::device) -> c_int {
        // SAFETY: The caller promises it, and so this is the device of a `struct pci_dev`.
        unsafe { Self::with_data(kernel::container_of!(dev, bindings::pci_dev, dev), T::sleep) };
        0
    }

    unsafe extern "C" fn wake(dev: *mut bindings::device) -> c_int {
        // SAFETY: As for `sleep`.
        unsafe { Self::resume(kernel::container_of!(dev, bindings::pci_dev, dev)) };
        0
    }
}
