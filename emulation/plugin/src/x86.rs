// SPDX-License-Identifier: GPL-2.0-only

//! The instructions that mean more to the engine than their loads and stores.

use toleo_abi::{PAGE_SIZE, mark};
use toleo_engine::Flush;

const REGISTERS: [&str; 16] = [
    "rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi", "r8", "r9", "r10", "r11", "r12", "r13",
    "r14", "r15",
];
/// Linux's code segment for 32-bit programs.
const USER32_CS: u64 = 0x23;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Special {
    /// Begins the region of interest, or ends it.
    Mark { begin: bool },
    /// x86 may drop translations here.
    DropsTranslations,
    /// `clflush`, `clflushopt` and `clwb`.
    FlushLine(Flush, Operand),
    /// `wbinvd` and `wbnoinvd`. QEMU's `invd` loses no data, so it is a `wbinvd`.
    FlushAll(Flush),
    /// Earlier flushes and non-temporal stores are complete after it.
    Fence,
    /// An atomic load and store, which is a fence too.
    Locked,
    /// Its stores pass the cache by.
    NonTemporal,
    /// `vmrun`.
    EntersNestedGuest,
}

#[derive(Default)]
struct Prefixes {
    lock: bool,
    operand_size: bool,
    address_size: bool,
    repeat: bool,
    segment_base: Option<&'static str>,
    rex: u8,
}

impl Prefixes {
    /// Also returns the bytes after them. In 32-bit code, what looks like REX is a whole instruction.
    fn split(mut bytes: &[u8]) -> (Self, &[u8]) {
        let mut found = Self::default();
        while let [byte, rest @ ..] = bytes {
            match byte {
                0xf0 => found.lock = true,
                0x66 => found.operand_size = true,
                0x67 => found.address_size = true,
                0xf2 | 0xf3 => found.repeat = true,
                0x64 => found.segment_base = Some("fs_base"),
                0x65 => found.segment_base = Some("gs_base"),
                0x26 | 0x2e | 0x36 | 0x3e | 0x40..=0x4f => {}
                _ => break,
            }
            // REX counts only just before the opcode.
            found.rex = if byte >> 4 == 4 { *byte } else { 0 };
            bytes = rest;
        }
        (found, bytes)
    }
}

/// If these are the bytes of a mark, whether it begins the region.
#[inline]
pub(crate) fn mark(bytes: &[u8]) -> Option<bool> {
    match u32::from_le_bytes(bytes.strip_prefix(&mark::OPCODE)?.try_into().ok()?) {
        found @ (mark::BEGIN | mark::END) => Some(found == mark::BEGIN),
        _ => None,
    }
}

/// An instruction that the guest's clock must hear of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Timely {
    /// `rdtsc` and `rdtscp`.
    ReadsTime,
    Halts,
}

#[inline]
pub(crate) fn timely(bytes: &[u8]) -> Option<Timely> {
    match Prefixes::split(bytes).1 {
        [0x0f, 0x31] | [0x0f, 0x01, 0xf9] => Some(Timely::ReadsTime),
        [0xf4] => Some(Timely::Halts),
        _ => None,
    }
}

/// What is special about the instruction that lies at `address` and has these bytes.
#[inline]
pub(crate) fn classify(address: u64, bytes: &[u8]) -> Option<Special> {
    if let Some(begin) = mark(bytes) {
        return Some(Special::Mark { begin });
    }
    let (prefixes, rest) = Prefixes::split(bytes);
    let flush = |flush| {
        let end = address % PAGE_SIZE as u64 + bytes.len() as u64;
        Operand::decode(&prefixes, &rest[2..], end).map(|it| Special::FlushLine(flush, it))
    };
    Some(match *rest {
        _ if prefixes.lock => Special::Locked,
        // `xchg` with memory, and `cmpccxadd`.
        [0x86 | 0x87, ..0xc0, ..] => Special::Locked,
        [0xc4, map, _, 0xe0..=0xef, ..] if map & 0x1f == 2 => Special::Locked,
        // A move to a control register, `invpcid` and `rsm`.
        [0x0f, 0x22 | 0xaa, ..] | [0x0f, 0x38, 0x82, ..] => Special::DropsTranslations,
        // `invlpg` is /7 with a memory operand. The register forms are `swapgs` and `rdtscp`.
        [0x0f, 0x01, modrm @ ..0xc0, ..] if modrm >> 3 & 7 == 7 => Special::DropsTranslations,
        [0x0f, 0x01, 0xd8] => Special::EntersNestedGuest,
        [0x0f, 0x09] if prefixes.repeat => Special::FlushAll(Flush::Keep),
        [0x0f, 0x08 | 0x09] => Special::FlushAll(Flush::Evict),
        // `mfence`, `sfence`, `cpuid` and `iret`.
        [0x0f, 0xae, 0xf0..=0xff] | [0x0f, 0xa2] | [0xcf] if !prefixes.repeat => Special::Fence,
        [0x0f, 0xae, modrm @ ..0xc0, ..] if !prefixes.repeat => match modrm >> 3 & 7 {
            7 => flush(Flush::Evict)?,
            6 if prefixes.operand_size => flush(Flush::Keep)?,
            _ => return None,
        },
        // `movntps` and its kin, `movnti`, `movntq` and `movntdq`, and `maskmovq` and `maskmovdqu`.
        [0x0f, 0x2b | 0xc3 | 0xe7 | 0xf7, ..] | [0xc5, _, 0x2b | 0xe7 | 0xf7, _, ..] => {
            Special::NonTemporal
        }
        [0xc4, map, _, 0x2b | 0xe7 | 0xf7, _, ..] if map & 0x1f == 1 => Special::NonTemporal,
        _ => return None,
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Base {
    None,
    Register(u8),
    /// The end of the instruction, so many bytes after the start of its page. QEMU runs one
    /// translation at any address that maps its frame, so the page is known only when it runs.
    InstructionEnd(u64),
}

/// A memory operand. QEMU computes none for an instruction that does nothing to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Operand {
    segment_base: Option<&'static str>,
    base: Base,
    /// A register, and how far it is shifted.
    index: Option<(u8, u8)>,
    displacement: i32,
    is_32_bits: bool,
}

impl Operand {
    /// `bytes` start with the ModRM byte.
    fn decode(prefixes: &Prefixes, bytes: &[u8], end: u64) -> Option<Self> {
        let (&modrm, mut rest) = bytes.split_first()?;
        let (has_no_displacement, mut base, mut index) = (modrm >> 6 == 0, modrm & 7, None);
        if base == 4 {
            let sib;
            (sib, rest) = rest.split_first()?;
            base = sib & 7;
            index = Some((sib >> 3 & 7 | (prefixes.rex & 2) << 2, sib >> 6)).filter(|it| it.0 != 4);
        }
        let base = match (has_no_displacement && base == 5, modrm & 7 == 5) {
            (true, true) => Base::InstructionEnd(end),
            (true, false) => Base::None,
            (false, _) => Base::Register(base | (prefixes.rex & 1) << 3),
        };
        let displacement = match *rest {
            [] => 0,
            [byte] => (byte as i8).into(),
            _ => i32::from_le_bytes(rest.try_into().ok()?),
        };
        let Prefixes { segment_base, address_size: is_32_bits, .. } = *prefixes;
        Some(Self { segment_base, base, index, displacement, is_32_bits })
    }

    /// The virtual address, given the registers by their names.
    pub(crate) fn address(&self, register: impl Fn(&str) -> u64) -> u64 {
        let is_32_bit_code = register("cs") == USER32_CS;
        let base = match self.base {
            Base::Register(number) => register(REGISTERS[usize::from(number)]),
            // QEMU keeps `rip` somewhere in the running block, which starts in this page.
            Base::InstructionEnd(end) if !is_32_bit_code => {
                (register("rip") & !0xfff).wrapping_add(end)
            }
            Base::InstructionEnd(_) | Base::None => 0,
        };
        let index =
            self.index.map_or(0, |(it, shift)| register(REGISTERS[usize::from(it)]) << shift);
        let cut = |address: u64, is_short| if is_short { address & 0xffff_ffff } else { address };
        let offset = base.wrapping_add(index).wrapping_add_signed(self.displacement.into());
        let segment = self.segment_base.map_or(0, register);
        cut(cut(offset, self.is_32_bits).wrapping_add(segment), is_32_bit_code)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn special(hex: &str) -> Option<Special> {
        let bytes = hex.split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap());
        classify(0x40_1ff0, &Vec::from_iter(bytes))
    }

    #[test]
    fn special_instructions_are_told_from_their_neighbours() {
        for (expected, instructions) in [
            // mov cr3 twice, invlpg.
            (Some(Special::DropsTranslations), "0f 22 df,41 0f 22 d8,0f 01 3f"),
            // lock add, lock cmpxchg16b, xchg, cmpzxadd.
            (Some(Special::Locked), "f0 48 83 07 01,f0 48 0f c7 0f,48 87 07,c4 e2 f1 e4 07"),
            (Some(Special::Fence), "0f ae f8,0f ae f0,0f a2,48 cf"),
            (Some(Special::FlushAll(Flush::Evict)), "0f 09,0f 08"),
            (Some(Special::FlushAll(Flush::Keep)), "f3 0f 09"),
            // movnti, movntdq, movntsd, maskmovdqu, and vmovntps in both encodings.
            (
                Some(Special::NonTemporal),
                "48 0f c3 07,66 0f e7 07,f2 0f 2b 07,66 0f f7 c1,c5 fc 2b 07,c4 c1 7c 2b 00",
            ),
            // Reading cr3, swapgs, lgdt, bswap, lfence, xsaveopt, xchg of registers, vpackusdw,
            // shlx, movntdqa, and `inc eax` in 32-bit code.
            (
                None,
                "0f 20 d8,0f 01 f8,0f 01 17,0f cf,0f ae e8,0f ae 37,48 87 d8,c4 e2 79 2b 07,\
                 c4 e2 71 f7 c0,66 0f 38 2a 07,40",
            ),
        ] {
            for instruction in instructions.split(',') {
                assert_eq!(special(instruction), expected, "{instruction}");
            }
        }
    }

    #[test]
    fn a_flush_finds_its_address_in_every_form() {
        let address = |hex, cs| {
            let Some(Special::FlushLine(flush, operand)) = special(hex) else { panic!("{hex}") };
            let numbered = |name: &str| REGISTERS.iter().position(|it| *it == name).unwrap() as u64;
            let address = operand.address(|name| match name {
                "cs" => cs,
                "rip" => 0x7000_5f00,
                "fs_base" => 0x9000_0000_0000,
                _ => (1 << 32) + (numbered(name) << 12),
            });
            (flush, address)
        };
        for (hex, expected) in [
            ("0f ae 3f", (Flush::Evict, 0x1_0000_7000)),
            ("66 41 0f ae 7d f8", (Flush::Evict, 0x1_0000_cff8)),
            ("66 0f ae 34 24", (Flush::Keep, 0x1_0000_4000)),
            ("66 43 0f ae b4 a0 00 01 00 00", (Flush::Keep, 0x5_0003_8100)),
            ("0f ae 3c cd 10 00 00 00", (Flush::Evict, 0x8_0000_8010)),
            ("0f ae 3d 00 01 00 00", (Flush::Evict, 0x7000_60f7)),
            ("64 0f ae 3c 25 c0 ff ff ff", (Flush::Evict, 0x8fff_ffff_ffc0)),
            ("67 0f ae 3f", (Flush::Evict, 0x7000)),
        ] {
            assert_eq!(address(hex, 0x33), expected, "{hex}");
        }
        assert_eq!(address("0f ae 3d 00 01 00 00", USER32_CS).1, 0x100);
        assert_eq!(address("0f ae 3f", USER32_CS).1, 0x7000);
    }
}
