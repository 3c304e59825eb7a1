//! The kernel's virtual memory, through its own page tables.

use toleo_abi::PAGE_SIZE;

use crate::note::Note;
use crate::ram::Ram;

/// `__START_KERNEL_map`, from which the kernel's image is mapped.
const IMAGE: u64 = 0xffff_ffff_8000_0000;
const PAGE: u64 = PAGE_SIZE as u64;
const PRESENT: u64 = 1;
const HUGE: u64 = 1 << 7;
const FRAME: u64 = 0x000f_ffff_ffff_f000;

pub(crate) struct Kernel {
    ram: Ram,
    /// The physical address of the top table, of four levels.
    top: u64,
}

impl Kernel {
    pub(crate) fn new(ram: Ram, note: &Note) -> Option<Self> {
        let in_image = note.symbol("init_top_pgt")?.checked_sub(IMAGE)?;
        Some(Self { ram, top: in_image.wrapping_add_signed(note.number("phys_base")?) })
    }

    fn translate(&self, address: u64) -> Option<u64> {
        let mut table = self.top;
        for shift in [39, 30, 21, 12] {
            let mut entry = [0; 8];
            self.ram.read(table.checked_add((address >> shift & 511) * 8)?, &mut entry)?;
            let entry = Some(u64::from_le_bytes(entry)).filter(|it| it & PRESENT != 0)?;
            table = entry & FRAME;
            if shift == 12 || entry & HUGE != 0 {
                let offset = (1 << shift) - 1;
                return Some(table & !offset | address & offset);
            }
        }
        None
    }

    /// Up to `count` bytes. They end early where the mapping does.
    pub(crate) fn some_bytes(&self, address: u64, count: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        while bytes.len() < count {
            let (done, next) = (bytes.len(), address.wrapping_add(bytes.len() as u64));
            bytes.resize(count.min(done + (PAGE - next % PAGE) as usize), 0);
            if self.translate(next).and_then(|it| self.ram.read(it, &mut bytes[done..])).is_none() {
                bytes.truncate(done);
                break;
            }
        }
        bytes
    }

    pub(crate) fn bytes(&self, address: u64, count: usize) -> Option<Vec<u8>> {
        Some(self.some_bytes(address, count)).filter(|bytes| bytes.len() == count)
    }

    pub(crate) fn word(&self, address: u64) -> Option<u64> {
        Some(u64::from_le_bytes(*self.some_bytes(address, 8).first_chunk()?))
    }
}

/// The bytes before the first zero.
pub(crate) fn c_string(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}
