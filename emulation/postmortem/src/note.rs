//! VMCOREINFO, the ELF note in which Linux describes itself for those who read a dump.

use std::os::unix::fs::FileExt;

use toleo_abi::PAGE_SIZE;

use crate::ram::Ram;

pub(crate) const NAME: &str = "VMCOREINFO";
/// The note's type, its name and the start of its text. Two lengths come before them.
const SIGNATURE: &[u8] = b"\0\0\0\0VMCOREINFO\0\0OSRELEASE=";
const LENGTHS: usize = 8;
const HEADER: u64 = 24;

/// The note's text: one `KEY=value` on each line.
pub(crate) struct Note(pub(crate) String);

impl Note {
    /// The kernel keeps it at the start of a page. It has none without `CONFIG_VMCORE_INFO`.
    pub(crate) fn find(ram: &Ram) -> Option<Self> {
        let pages = ram.touched().flat_map(|part| part.step_by(PAGE_SIZE));
        pages.take_while(|&offset| offset < ram.map.size()).find_map(|offset| {
            let mut head = [0; LENGTHS + SIGNATURE.len()];
            ram.file
                .read_exact_at(&mut head, offset)
                .ok()
                .filter(|()| head.ends_with(SIGNATURE))?;
            let length = u32::from_le_bytes(*head[4..].first_chunk()?) as usize;
            let mut text = vec![0; length.min(PAGE_SIZE)];
            ram.file.read_exact_at(&mut text, offset + HEADER).ok()?;
            String::from_utf8(text).ok().map(Self)
        })
    }

    fn value(&self, kind: &str, name: &str) -> Option<&str> {
        let key = format!("{kind}({name})=");
        self.0.lines().find_map(|line| line.strip_prefix(&key))
    }

    pub(crate) fn symbol(&self, name: &str) -> Option<u64> {
        u64::from_str_radix(self.value("SYMBOL", name)?, 16).ok()
    }

    pub(crate) fn number(&self, name: &str) -> Option<i64> {
        self.value("NUMBER", name)?.parse().ok()
    }
}
