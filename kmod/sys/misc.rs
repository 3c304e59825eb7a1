// SPDX-License-Identifier: GPL-2.0

//! A misc device with `poll`, a parent and sysfs files, which `kernel::miscdevice` lacks.

use core::{marker::PhantomPinned, ptr};

use kernel::{
    bindings, device,
    error::{from_result, to_result},
    fs::File,
    prelude::*,
    sync::{poll::PollTable, Arc},
    types::Opaque,
};

use super::{
    attribute::{Attribute, Owner},
    compat::this_module,
};

/// What stands behind a device node.
pub(crate) trait MiscDevice: Send + Sync + 'static {
    type File: MiscFile;

    fn open(self: Arc<Self>) -> Result<Self::File>;
}

/// An open file. It is dropped at the last close.
pub(crate) trait MiscFile: Send + Sync {
    /// It serves 32-bit programs too, so an argument must have one layout for both.
    fn ioctl(&self, command: u32, argument: UserPtr) -> Result<isize>;
    fn poll(&self, file: &File, table: PollTable<'_>) -> u32;
}

pub(crate) fn caller_is_admin() -> bool {
    // SAFETY: It only looks at the current task's credentials.
    unsafe { bindings::capable(bindings::CAP_SYS_ADMIN as c_int) }
}

/// # Invariants
///
/// `raw` is registered. It points to `groups`, which points to `group`, which points to `files`.
#[repr(C)]
#[pin_data(PinnedDrop)]
pub(crate) struct Misc<T: MiscDevice> {
    #[pin]
    raw: Opaque<bindings::miscdevice>,
    device: Arc<T>,
    files: KVec<*mut bindings::attribute>,
    group: bindings::attribute_group,
    groups: [*const bindings::attribute_group; 2],
    #[pin]
    _pin: PhantomPinned,
}

// SAFETY: A misc device can be deregistered from any thread, and `T` is `Send` and `Sync`.
unsafe impl<T: MiscDevice> Send for Misc<T> {}

impl<T: MiscDevice> Misc<T> {
    const OPERATIONS: &'static bindings::file_operations = &bindings::file_operations {
        owner: this_module(),
        open: Some(Self::open),
        release: Some(Self::release),
        unlocked_ioctl: Some(Self::ioctl),
        compat_ioctl: bindings::compat_ptr_ioctl,
        poll: Some(Self::poll),
        ..pin_init::zeroed()
    };

    /// Makes `/dev/<name>`, which only root can open, and `/sys/class/misc/<name>`.
    pub(crate) fn register(
        parent: &device::Device,
        name: &'static CStr,
        device: Arc<T>,
        attributes: &'static [Attribute<Self>],
    ) -> Result<Pin<KBox<Self>>> {
        let mut pointers = KVec::with_capacity(attributes.len() + 1, GFP_KERNEL)?;
        for attribute in attributes {
            pointers.push(attribute.as_raw(), GFP_KERNEL)?;
        }
        pointers.push(ptr::null_mut(), GFP_KERNEL)?;
        let mut with_files = bindings::attribute_group::default();
        with_files.__bindgen_anon_2.attrs = pointers.as_mut_ptr();
        let init = try_pin_init!(Self {
            device,
            files: pointers,
            group: with_files,
            groups: [ptr::from_ref(group), ptr::null()],
            _pin: PhantomPinned,
            // INVARIANT: It comes last, when all that its callbacks use is in place.
            raw <- Opaque::try_ffi_init(|raw: *mut bindings::miscdevice| {
                // SAFETY: `raw` is writable and pinned, and `drop` deregisters it before what it
                // points to is freed. A `Device` is a transparent `struct device`.
                to_result(unsafe {
                    raw.write(bindings::miscdevice {
                        minor: bindings::MISC_DYNAMIC_MINOR as c_int,
                        name: name.as_char_ptr(),
                        fops: Self::OPERATIONS,
                        parent: ptr::from_ref(parent).cast_mut().cast(),
                        groups: groups.as_mut_ptr(),
                        mode: 0o600,
                        ..Default::default()
                    });
                    bindings::misc_register(raw)
                })
            }),
        });
        KBox::try_pin_init(init, GFP_KERNEL)
    }

    /// # Safety
    ///
    /// `raw` is the first field of a `Misc<T>` that stays registered for `'a`.
    unsafe fn from_raw<'a>(raw: *mut c_void) -> &'a Arc<T> {
        // SAFETY: The caller promises it, and `Self` is `repr(C)`.
        unsafe { &(*raw.cast::<Self>()).device }
    }

    /// # Safety
    ///
    /// `misc_open` calls it, on a file of a `Misc<T>`.
    unsafe extern "C" fn open(_inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        from_result(|| {
            // SAFETY: `misc_open` has put the `miscdevice` there, and its lock keeps it registered.
            let device = unsafe { Self::from_raw((*file).private_data) };
            let state = KBox::new(device.clone().open()?, GFP_KERNEL)?;
            // SAFETY: Nobody else has the file yet.
            unsafe { (*file).private_data = KBox::into_raw(state).cast() };
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// `file` was opened by [`Self::open`], and this is its last use.
    unsafe extern "C" fn release(_inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        // SAFETY: `open` put a box there.
        drop(unsafe { KBox::from_raw((*file).private_data.cast::<T::File>()) });
        0
    }

    /// # Safety
    ///
    /// `file` was opened by [`Self::open`], and the caller holds a reference to it.
    unsafe extern "C" fn ioctl(
        file: *mut bindings::file,
        command: c_uint,
        argument: c_ulong,
    ) -> c_long {
        // SAFETY: `open` put the state there, and it lives until the file is released.
        let state = unsafe { &*(*file).private_data.cast::<T::File>() };
        from_result(|| state.ioctl(command, UserPtr::from_addr(argument)))
    }

    /// # Safety
    ///
    /// As for [`Self::ioctl`], and `table` is null or valid.
    unsafe extern "C" fn poll(
        file: *mut bindings::file,
        table: *mut bindings::poll_table,
    ) -> c_uint {
        // SAFETY: As in `ioctl`. `poll` does not run under `fdget_pos`.
        unsafe {
            let state = &*(*file).private_data.cast::<T::File>();
            state.poll(File::from_raw_file(file), PollTable::from_raw(table))
        }
    }
}

impl<T: MiscDevice> Owner for Misc<T> {
    type Data = T;

    unsafe fn data<'a>(dev: *mut bindings::device) -> &'a T {
        // SAFETY: `misc_register` makes the `miscdevice` its device's driver data.
        unsafe { Self::from_raw(bindings::dev_get_drvdata(dev)) }
    }
}

#[pinned_drop]
impl<T: MiscDevice> PinnedDrop for Misc<T> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: By the invariant it is registered. This waits for the sysfs callbacks to return.
        unsafe { bindings::misc_deregister(self.raw.get()) };
    }
}
