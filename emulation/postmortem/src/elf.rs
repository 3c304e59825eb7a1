//! An ELF core of physical memory, laid out as QEMU's `dump-guest-memory` does it.
//!
//! It has one segment for each range of RAM, a note with each CPU's registers, and the kernel's own
//! VMCOREINFO. Memory that was never touched is a hole in the file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use toleo_abi::PAGE_SIZE;
use toleo_engine::LOW_RAM_LIMIT;

use crate::note::{self, Note};
use crate::ram::Ram;

const HEADER_SIZE: u64 = 64;
const SEGMENT_SIZE: u64 = 56;
const LOAD: u64 = 1;
const NOTE: u64 = 4;
const PRSTATUS: u64 = 1;
const HIGH_RAM: u64 = 4 << 30;

/// One CPU's registers, in the order of [`Registers::NAMES`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Registers(pub [u64; 27]);

impl Registers {
    /// The fields of `struct user_regs_struct`.
    pub const NAMES: [&str; 27] = [
        "r15", "r14", "r13", "r12", "rbp", "rbx", "r11", "r10", "r9", "r8", "rax", "rcx", "rdx",
        "rsi", "rdi", "orig_rax", "rip", "cs", "eflags", "rsp", "ss", "fs_base", "gs_base", "ds",
        "es", "fs", "gs",
    ];

    /// Sets the register with this name, if there is one.
    pub fn set(&mut self, name: &str, value: u64) {
        if let Some(index) = Self::NAMES.iter().position(|&known| known == name) {
            self.0[index] = value;
        }
    }

    /// `struct elf_prstatus`. A CPU's number stands in for the process, and counts from 1.
    fn status(&self, cpu: u64) -> Vec<u8> {
        let registers = self.0.iter().flat_map(|it| it.to_le_bytes());
        let mut status = pack(&[(0, 32), (cpu + 1, 80)]);
        status.extend(registers.chain([0; 8]));
        status
    }
}

/// Each number in little-endian order, cut or padded to its width.
fn pack(fields: &[(u64, usize)]) -> Vec<u8> {
    let bytes = |&(value, width): &(u64, _)| {
        value.to_le_bytes().into_iter().chain(std::iter::repeat(0)).take(width)
    };
    fields.iter().flat_map(bytes).collect()
}

fn add_note(notes: &mut Vec<u8>, name: &str, kind: u64, content: &[u8]) {
    notes.extend(pack(&[(name.len() as u64 + 1, 4), (content.len() as u64, 4), (kind, 4)]));
    for part in [format!("{name}\0").as_bytes(), content] {
        notes.extend(part);
        notes.resize(notes.len().next_multiple_of(4), 0);
    }
}

fn segment(kind: u64, offset: u64, address: u64, size: u64) -> Vec<u8> {
    pack(&[(kind, 8), (offset, 8), (0, 8), (address, 8), (size, 8), (size, 8), (0, 8)])
}

fn header(segments: u64) -> Vec<u8> {
    const CORE: u64 = 4;
    const X86_64: u64 = 62;
    let identity = u64::from_le_bytes(*b"\x7fELF\x02\x01\x01\0");
    let kind = [(identity, 16), (CORE, 2), (X86_64, 2), (1, 4), (0, 8)];
    let tables = [(HEADER_SIZE, 8), (0, 12), (HEADER_SIZE, 2), (SEGMENT_SIZE, 2), (segments, 8)];
    pack(&[kind, tables].concat())
}

/// Writes a core into an empty file. Returns whether the kernel's note was found, without which a
/// debugger sees only physical memory.
pub fn write_core(core: &File, ram: &Ram, cpus: &[Registers]) -> io::Result<bool> {
    let (mut notes, note) = (Vec::new(), Note::find(ram));
    for (cpu, registers) in (0..).zip(cpus) {
        add_note(&mut notes, "CORE", PRSTATUS, &registers.status(cpu));
    }
    if let Some(Note(text)) = &note {
        add_note(&mut notes, note::NAME, 0, text.as_bytes());
    }
    let (size, pool) = (ram.map.size(), ram.map.pool().unwrap_or_default());
    let low = size.min(LOW_RAM_LIMIT);
    let mut ranges = vec![(0, 0, low), (low, HIGH_RAM, size - low)];
    ranges.push((size, pool.start, ram.map.pool_size()));
    ranges.retain(|range| range.2 > 0);

    let segments = ranges.len() as u64 + 1;
    let notes_at = HEADER_SIZE + segments * SEGMENT_SIZE;
    let ram_at = (notes_at + notes.len() as u64).next_multiple_of(PAGE_SIZE as u64);
    let mut front = [header(segments), segment(NOTE, notes_at, 0, notes.len() as u64)].concat();
    for (offset, address, size) in ranges {
        front.extend(segment(LOAD, ram_at + offset, address, size));
    }
    core.write_all_at(&[front, notes].concat(), 0)?;
    core.set_len(ram_at + ram.map.total_size())?;

    const CHUNK: usize = 1 << 20;
    let mut buffer = vec![0; CHUNK];
    for part in ram.touched() {
        for offset in part.clone().step_by(CHUNK) {
            let chunk = &mut buffer[..CHUNK.min((part.end - offset) as usize)];
            ram.file.read_exact_at(chunk, offset)?;
            core.write_all_at(chunk, ram_at + offset)?;
        }
    }
    Ok(note.is_some())
}

#[cfg(test)]
mod tests {
    use toleo_engine::MemoryMap;

    use super::*;

    #[test]
    fn a_core_has_each_range_of_ram_at_its_address_and_nothing_else() {
        let map = MemoryMap::new(3 << 30).with_pool(256 << 20);
        let (file, core) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
        let addresses = [0x5000, HIGH_RAM + 0x7000, map.pool().unwrap().end - 8];
        for address in addresses {
            file.write_all_at(&address.to_le_bytes(), map.offset(address).unwrap()).unwrap();
        }
        assert!(!write_core(&core, &Ram::new(file, map), &[Registers::default()]).unwrap());

        let word = |offset| {
            let mut bytes = [0; 8];
            core.read_exact_at(&mut bytes, offset).map(|()| u64::from_le_bytes(bytes)).unwrap()
        };
        let field =
            |segment: u64, index: u64| word(HEADER_SIZE + segment * SEGMENT_SIZE + 8 * index);
        assert_eq!((word(56), field(0, 4)), (4, 20 + 336));
        for (segment, address) in (1..).zip(addresses) {
            assert_eq!(word(field(segment, 1) + address - field(segment, 3)), address);
        }
        assert_eq!(core.metadata().unwrap().len(), PAGE_SIZE as u64 + map.total_size());
    }
}
