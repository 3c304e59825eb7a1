//! The symbols of loaded modules.
//!
//! `struct module` begins with its state, its place in the list and its name. Where it keeps its
//! symbols depends on the configuration, so that is found by looking: a module that has finished its
//! init points at the copy that follows the pointer.

use crate::kernel::{Kernel, c_string};
use crate::symbol::Function;

const LIST: u64 = 8;
const NAME: u64 = 24;
const NAME_SIZE: usize = 56;
const LARGEST_STRUCT: usize = 2048;
const MOST_MODULES: usize = 1024;
const MOST_SYMBOLS: u32 = 1 << 17;
const LONGEST_NAME: usize = 512;
/// Bytes in an `Elf64_Sym`.
const SYMBOL_SIZE: usize = 24;
const FUNCTION: u8 = 2;

fn word(bytes: &[u8]) -> u64 {
    bytes.iter().take(8).rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// The address of each `struct module` on the list that starts at `head`.
fn modules(kernel: &Kernel, head: u64) -> Vec<u64> {
    let links = std::iter::successors(kernel.word(head), |&link| kernel.word(link));
    let links = links.take_while(|&link| link != head).take(MOST_MODULES);
    links.map(|link| link.wrapping_sub(LIST)).collect()
}

fn offset_of_kallsyms(kernel: &Kernel, module: u64) -> Option<u64> {
    let bytes = kernel.some_bytes(module, LARGEST_STRUCT);
    let mut words = (0..).step_by(8).zip(bytes.chunks(8).map(word));
    words.find(|&(offset, word)| word == module.wrapping_add(offset + 8)).map(|found| found.0)
}

pub(crate) fn function_at(kernel: &Kernel, head: u64, address: u64) -> Option<Function> {
    let modules = modules(kernel, head);
    // The last on the list is the oldest.
    let offset = modules.iter().rev().find_map(|&module| offset_of_kallsyms(kernel, module))?;
    modules.into_iter().find_map(|module| {
        // `struct mod_kallsyms`: the symbols, their number and their names.
        let tables = kernel.bytes(kernel.word(module.wrapping_add(offset))?, 24)?;
        let count = (word(&tables[8..]) as u32).min(MOST_SYMBOLS) as usize;
        let symbols = kernel.bytes(word(&tables), count * SYMBOL_SIZE)?;
        let symbol = symbols.chunks(SYMBOL_SIZE).find(|it| {
            let within = address.checked_sub(word(&it[8..]));
            it[4] & 0xf == FUNCTION && within.is_some_and(|offset| offset < word(&it[16..]))
        })?;
        let text = |address, most| c_string(&kernel.some_bytes(address, most)).to_vec();
        Some(Function {
            name: text(word(&tables[16..]).wrapping_add(word(&symbol[..4])), LONGEST_NAME),
            start: word(&symbol[8..]),
            size: word(&symbol[16..]),
            module: Some(text(module.wrapping_add(NAME), NAME_SIZE)),
        })
    })
}
