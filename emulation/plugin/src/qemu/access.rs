// SPDX-License-Identifier: GPL-2.0-only

//! What QEMU tells of a load or a store.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};

use super::cpu::OnCpu;

type Opaque = *const c_void;

/// QEMU's description of an access. Only that access's callback gets one, and cannot keep it.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct MemoryInfo<'a>(u32, OnCpu<'a>);

/// The instruction that has made an access: the 48 bits of its address, and its index in its block.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Origin(i64);

impl Origin {
    pub(super) const fn new(address: u64, index: usize) -> Self {
        Self((address << 16 | index as u16 as u64) as i64)
    }

    /// Where the instruction was when QEMU translated it.
    pub(crate) const fn address(self) -> u64 {
        0_u64.wrapping_add_signed(self.0 >> 16)
    }

    #[inline(always)]
    pub(crate) const fn index(self) -> usize {
        0_u16.wrapping_add_signed(self.0 as i16) as usize
    }
}

#[repr(C)]
struct MemoryValue {
    width: c_int,
    low: u64,
    high: u64,
}

// SAFETY: These match `qemu-plugin.h`, and QEMU refuses the plugin if its API has another version.
unsafe extern "C" {
    safe fn qemu_plugin_mem_size_shift(info: u32) -> c_uint;
    fn qemu_plugin_mem_get_value(info: u32) -> MemoryValue;
    fn qemu_plugin_get_hwaddr(info: u32, address: u64) -> Opaque;
    fn qemu_plugin_hwaddr_phys_addr(hwaddr: Opaque) -> u64;
    fn qemu_plugin_hwaddr_device_name(hwaddr: Opaque) -> *const c_char;
}

/// A load or store that has just happened. It exists only within its callback.
#[derive(Clone, Copy)]
pub(crate) struct MemoryAccess<'a> {
    pub(crate) address: u64,
    pub(crate) info: MemoryInfo<'a>,
    pub(crate) origin: Origin,
}

/// `qemu_plugin_mem_size_shift` without the call. The plugin loads only where the two agree.
#[inline]
const fn size_log2(info: u32) -> u32 {
    info >> 5 & 7
}

impl MemoryAccess<'_> {
    #[inline]
    pub(crate) fn size(self) -> u64 {
        1 << size_log2(self.info.0)
    }

    /// The address of its last byte.
    #[inline]
    pub(crate) fn last(self) -> u64 {
        /// By the description's low byte, which spares a shift and a mask.
        const AFTER_FIRST: [u8; 256] = {
            let (mut table, mut info) = ([0; 256], 0);
            while info < table.len() {
                table[info] = (1 << size_log2(info as u32)) - 1;
                info += 1;
            }
            table
        };
        self.address.wrapping_add(AFTER_FIRST[usize::from(self.info.0 as u8)].into())
    }

    /// The value of a 64-bit access.
    pub(crate) fn value(self) -> u64 {
        // SAFETY: This is the access's callback, on its CPU's thread.
        unsafe { qemu_plugin_mem_get_value(self.info.0) }.low
    }

    /// Whether all that it moved was zeros.
    pub(crate) fn is_of_zeros(self) -> bool {
        // SAFETY: This is the access's callback, on its CPU's thread.
        let MemoryValue { low, high, .. } = unsafe { qemu_plugin_mem_get_value(self.info.0) };
        match self.size() {
            16 => low | high == 0,
            size => low << (64 - 8 * size) == 0,
        }
    }

    /// Whether it went to registers that have this name in QEMU.
    pub(crate) fn reaches(self, name: &CStr) -> bool {
        // SAFETY: This is the access's callback. Any handle, even null, has a static name.
        name == unsafe {
            let hwaddr = qemu_plugin_get_hwaddr(self.info.0, self.address);
            CStr::from_ptr(qemu_plugin_hwaddr_device_name(hwaddr))
        }
    }

    /// The physical address of one of the access's bytes.
    pub(crate) fn translate(self, address: u64) -> Option<u64> {
        // SAFETY: This is the access's callback, so its pages are in the TLB that QEMU looks in.
        let hwaddr = unsafe { qemu_plugin_get_hwaddr(self.info.0, address) };
        if hwaddr.is_null() {
            return self.info.1.walk_page_table(address);
        }
        // SAFETY: QEMU has just returned the handle, on this thread.
        Some(unsafe { qemu_plugin_hwaddr_phys_addr(hwaddr) })
    }
}

/// Whether QEMU keeps an access's size where [`MemoryAccess`] looks for it.
pub(crate) fn describes_accesses_as_expected() -> bool {
    (0..32).all(|bit| qemu_plugin_mem_size_shift(1 << bit) == size_log2(1 << bit))
}
