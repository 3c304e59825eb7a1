// SPDX-License-Identifier: GPL-2.0-only

//! Reads the registers of the CPU whose callback is running, and those of devices.

use std::ffi::{CStr, c_char, c_int, c_uint};
use std::sync::LazyLock;

use foldhash::HashMap;

use super::cpu::Vcpu;

/// GLib's `GArray` and `GByteArray`.
#[repr(C)]
struct Array<T> {
    data: *const T,
    length: c_uint,
}

#[repr(C)]
struct Descriptor {
    handle: usize,
    name: *const c_char,
    feature: *const c_char,
    is_read_only: bool,
}

// SAFETY: These match `qemu-plugin.h` and `garray.h`. QEMU has GLib loaded.
unsafe extern "C" {
    fn qemu_plugin_get_registers() -> *const Array<Descriptor>;
    fn qemu_plugin_read_register(handle: usize, bytes: *mut Array<u8>) -> bool;
    fn qemu_plugin_read_memory_hwaddr(address: u64, bytes: *mut Array<u8>, count: usize) -> c_int;
    safe fn g_byte_array_new() -> *mut Array<u8>;
    fn g_byte_array_set_size(bytes: *mut Array<u8>, length: c_uint) -> *mut Array<u8>;
}

thread_local! {
    /// What QEMU reads into. It lasts as long as its CPU's thread, and is never freed.
    static BYTES: *mut Array<u8> = g_byte_array_new();
}

/// All CPUs have the same handles.
static HANDLES: LazyLock<HashMap<&[u8], usize>> = LazyLock::new(|| {
    // SAFETY: Only `register` leads here, on a CPU's thread. The list is ours and is never freed, and
    // its names are static.
    unsafe {
        let list = &*qemu_plugin_get_registers();
        let descriptors = std::slice::from_raw_parts(list.data, list.length as usize);
        descriptors.iter().map(|it| (CStr::from_ptr(it.name).to_bytes(), it.handle)).collect()
    }
});

/// The little-endian number that `read` puts into an array.
fn number(read: impl FnOnce(*mut Array<u8>) -> bool) -> Option<u64> {
    let array = BYTES.with(|array| *array);
    let is_read = read(array);
    // SAFETY: The array is this thread's own, and has `length` bytes.
    unsafe {
        let Array { data, length } = *array;
        let bytes = (0..length as usize).rev().map(|index| *data.add(index));
        let value = bytes.fold(0, |value, byte| value << 8 | u64::from(byte));
        g_byte_array_set_size(array, 0);
        is_read.then_some(value)
    }
}

/// A register, by gdb's name for it. Only the callback of an access, or one that inspects its
/// instruction, may ask.
pub(crate) fn register(_: Vcpu<'_>, name: &str) -> u64 {
    // SAFETY: This is a callback on a CPU's thread, and the handle and the array are valid.
    let value =
        number(|array| unsafe { qemu_plugin_read_register(HANDLES[name.as_bytes()], array) });
    value.expect("the callback has asked for registers")
}

/// The 32-bit register, or word of RAM, at a physical address.
pub(crate) fn device_register(_: Vcpu<'_>, address: u64) -> Option<u32> {
    // SAFETY: This is a callback on a CPU's thread, and the array is valid.
    let value = number(|array| unsafe { qemu_plugin_read_memory_hwaddr(address, array, 4) == 0 });
    value.map(|value| value as u32)
}
