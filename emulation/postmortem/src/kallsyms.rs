//! The table behind `/proc/kallsyms`, for the kernel's own image.
//!
//! Each name is a length and that many tokens, and each token stands for a few characters. The first
//! character is the symbol's type, as `nm` has it.

use crate::kernel::{Kernel, c_string};
use crate::note::Note;
use crate::symbol::Function;

/// Debian's kernel has a tenth as many.
const MOST_SYMBOLS: usize = 1 << 21;
const MOST_BYTES_OF_NAMES: usize = 32 << 20;
const LONGEST_NAME: usize = 512;

pub(crate) struct Kallsyms {
    /// Each symbol's address, and its type followed by its name. The addresses rise.
    symbols: Vec<(u64, Vec<u8>)>,
}

impl Kallsyms {
    pub(crate) fn read(kernel: &Kernel, note: &Note) -> Option<Self> {
        let count = kernel.word(note.symbol("kallsyms_num_syms")?)? as u32 as usize;
        let names = names(kernel, note, Some(count).filter(|&it| it <= MOST_SYMBOLS)?)?;
        let table = note.symbol("kallsyms_offsets")?;
        let offsets = kernel.bytes(table, 4 * count)?;
        let offset = |index: usize| offsets[4 * index..].first_chunk().copied().unwrap_or_default();
        let offset = |index| i64::from(i32::from_le_bytes(offset(index)));

        // Linux has counted addresses in three ways. The right one agrees with the note on `_stext`.
        let base =
            note.symbol("kallsyms_relative_base").and_then(|it| kernel.word(it)).unwrap_or(0);
        let ways: [&dyn Fn(usize) -> u64; 3] = [
            &|index| table.wrapping_add_signed(4 * index as i64 + offset(index)),
            &|index| base.wrapping_add_signed(offset(index) & 0xffff_ffff),
            &|index| offset(index).try_into().unwrap_or(base.wrapping_add_signed(!offset(index))),
        ];
        let text = names.iter().position(|name| name.get(1..) == Some(b"_stext"))?;
        let way = ways.into_iter().find(|way| Some(way(text)) == note.symbol("_stext"))?;
        Some(Self { symbols: (0..count).map(way).zip(names).collect() })
    }

    /// Data has symbols only under `CONFIG_KALLSYMS_ALL`.
    pub(crate) fn addresses_of(&self, name: &str) -> impl Iterator<Item = u64> {
        let is_it = |symbol: &&(u64, Vec<u8>)| symbol.1.get(1..) == Some(name.as_bytes());
        self.symbols.iter().filter(is_it).map(|symbol| symbol.0)
    }

    pub(crate) fn function_at(&self, address: u64) -> Option<Function> {
        let next = self.symbols.partition_point(|it| it.0 <= address);
        let (start, end) = (self.symbols.get(next.checked_sub(1)?)?.0, self.symbols.get(next)?.0);
        // Of several names for one address, the kernel prints the first.
        let (_, name) = self.symbols.get(self.symbols.partition_point(|it| it.0 < start))?;
        let (kind, name) = name.split_first()?;
        let is_it = b"tTwW".contains(kind) && (start..end).contains(&address);
        is_it.then(|| Function { name: name.to_vec(), start, size: end - start, module: None })
    }
}

fn names(kernel: &Kernel, note: &Note, count: usize) -> Option<Vec<Vec<u8>>> {
    let index = kernel.bytes(note.symbol("kallsyms_token_index")?, 2 * 256)?;
    let table = kernel.some_bytes(note.symbol("kallsyms_token_table")?, 1 << 16);
    let token = |it: &[u8]| table.get(usize::from(it[0]) | usize::from(it[1]) << 8..).map(c_string);
    let tokens = index.chunks(2).map(token).collect::<Option<Vec<_>>>()?;

    let packed = kernel.some_bytes(note.symbol("kallsyms_names")?, MOST_BYTES_OF_NAMES);
    let mut rest = &packed[..];
    let next = |_| {
        let (length, after) = match *rest {
            [short @ ..0x80, ..] => (usize::from(short), 1),
            [low, high, ..] => (usize::from(low & 0x7f) | usize::from(high) << 7, 2),
            _ => return None,
        };
        let name;
        (name, rest) = rest[after..].split_at_checked(length)?;
        let characters = name.iter().flat_map(|&it| tokens[usize::from(it)]);
        Some(characters.copied().take(LONGEST_NAME).collect())
    };
    (0..count).map(next).collect()
}
