// SPDX-License-Identifier: GPL-2.0

//! A sysfs file of a device.

use kernel::{bindings, error::from_result, prelude::*, str::CString, types::Opaque};

/// A kind of device that has such files.
pub(crate) trait Owner {
    /// What its files show and change.
    type Data;

    /// # Safety
    ///
    /// `dev` is the device of a `Self` that stays registered for `'a`.
    unsafe fn data<'a>(dev: *mut bindings::device) -> &'a Self::Data;
}

/// Gives the file's one line.
type Show<T> = fn(&<T as Owner>::Data) -> Result<CString>;
/// Takes what was written, without the white space around it.
type Store<T> = fn(&<T as Owner>::Data, &str) -> Result;

/// It must be a `static`, because lockdep keys a class by its address.
#[repr(C)]
pub(crate) struct Attribute<T: Owner> {
    raw: Opaque<bindings::device_attribute>,
    show: Show<T>,
    store: Option<Store<T>>,
}

// SAFETY: Nothing but lockdep writes to an attribute, under its own lock.
unsafe impl<T: Owner> Sync for Attribute<T> {}

impl<T: Owner> Attribute<T> {
    pub(crate) const fn read_only(name: &'static CStr, show: Show<T>) -> Self {
        Self::new(name, 0o444, show, None)
    }

    pub(crate) const fn read_write(name: &'static CStr, show: Show<T>, store: Store<T>) -> Self {
        Self::new(name, 0o644, show, Some(store))
    }

    const fn new(name: &'static CStr, mode: u16, show: Show<T>, store: Option<Store<T>>) -> Self {
        let mut raw: bindings::device_attribute = pin_init::zeroed();
        raw.attr.name = kernel::str::as_char_ptr_in_const_context(name);
        raw.attr.mode = mode;
        raw.__bindgen_anon_1.show = Some(Self::show_callback);
        raw.__bindgen_anon_2.store = Some(Self::store_callback);
        Self {
            raw: Opaque::new(raw),
            show,
            store,
        }
    }

    /// A `struct attribute` is the first field of a `struct device_attribute`.
    pub(super) fn as_raw(&self) -> *mut bindings::attribute {
        self.raw.get().cast()
    }

    /// # Safety
    ///
    /// `dev` is the device of a registered `T`, `raw` is the first field of an
    /// `Attribute<T>`, and `page` is sysfs's buffer.
    unsafe extern "C" fn show_callback(
        dev: *mut bindings::device,
        raw: *mut bindings::device_attribute,
        page: *mut c_char,
    ) -> isize {
        // SAFETY: The caller promises both.
        let (this, device) = unsafe { (&*raw.cast::<Self>(), T::data(dev)) };
        from_result(|| {
            let line = (this.show)(device)?;
            let (format, line) = (c"%s\n".as_char_ptr(), line.as_char_ptr());
            // SAFETY: `page` is sysfs's buffer, and the format takes one C string.
            let length = unsafe { bindings::sysfs_emit(page, format, line) };
            Ok(length as isize)
        })
    }

    /// # Safety
    ///
    /// As for [`Self::show_callback`], and `bytes` has `count` bytes.
    unsafe extern "C" fn store_callback(
        dev: *mut bindings::device,
        raw: *mut bindings::device_attribute,
        bytes: *const c_char,
        count: usize,
    ) -> isize {
        // SAFETY: The caller promises all three.
        let (this, device, bytes) = unsafe {
            (
                &*raw.cast::<Self>(),
                T::data(dev),
                core::slice::from_raw_parts(bytes, count),
            )
        };
        from_result(|| {
            this.store.ok_or(EACCES)?(device, core::str::from_utf8(bytes)?.trim())?;
            Ok(count as isize)
        })
    }
}
