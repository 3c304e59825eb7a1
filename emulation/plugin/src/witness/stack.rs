// SPDX-License-Identifier: GPL-2.0-only

//! The return addresses on a kernel's stack. This runs at each free, so it reads little.

use toleo_abi::PAGE_SIZE;
use toleo_engine::GuestRam;

const PAGE: u64 = PAGE_SIZE as u64;
/// The kernel's image and its modules lie in the top 2 GiB.
const CODE: std::ops::Range<u64> = 0xffff_ffff_8000_0000..0xffff_ffff_ff00_0000;
const DEPTH: usize = 24;
/// A kernel's stack has 16 KiB, or twice that under KASAN.
const LARGEST_STACK: u64 = 32 << 10;
/// Fewer links may be chance, in a kernel that uses `rbp` as it likes.
const SHORTEST_CHAIN: usize = 3;
const WORDS_SEARCHED: u64 = 160;

#[derive(Clone, Copy, Default, Hash)]
pub(crate) struct Stack {
    addresses: [u64; DEPTH],
    count: usize,
    /// The kernel keeps no frame pointers, so these are only the words that might be addresses.
    pub(super) is_guessed: bool,
}

/// Reads words at virtual addresses, and translates once for each page.
struct Reader<'a, T> {
    ram: &'a GuestRam,
    translate: T,
    last: Option<(u64, u64)>,
}

impl<T: Fn(u64) -> Option<u64>> Reader<'_, T> {
    #[inline]
    fn word(&mut self, address: u64) -> Option<u64> {
        let page = address - address % PAGE;
        let frame = match self.last {
            Some((last, frame)) if last == page => frame,
            _ => self.last.insert((page, (self.translate)(page)?)).1,
        };
        self.ram.word(frame + address % PAGE)
    }
}

impl Stack {
    /// Follows the frame pointers, or else searches the top of the stack as Linux's guessing
    /// unwinder does.
    pub(crate) fn read(
        [rsp, mut rbp]: [u64; 2],
        ram: &GuestRam,
        translate: impl Fn(u64) -> Option<u64>,
    ) -> Self {
        let (mut reader, mut stack, mut floor) =
            (Reader { ram, translate, last: None }, Self::default(), rsp);
        // A function such as `memcpy` makes no frame, and has its caller on top.
        stack.push(reader.word(rsp));
        while rbp.checked_sub(floor).is_some_and(|it| it < LARGEST_STACK) && rbp % 8 == 0 {
            floor = rbp.saturating_add(16);
            if !stack.push(reader.word(rbp.wrapping_add(8))) {
                break;
            }
            rbp = reader.word(rbp).unwrap_or(0);
        }
        if stack.count >= SHORTEST_CHAIN {
            return stack;
        }
        let mut stack = Self { is_guessed: true, ..Self::default() };
        for word in (0..WORDS_SEARCHED).map_while(|it| reader.word(rsp.wrapping_add(8 * it))) {
            stack.push(Some(word));
        }
        stack
    }

    /// False if the word is no address of code, or there is no more room.
    #[inline]
    fn push(&mut self, word: Option<u64>) -> bool {
        let word = word.filter(|it| CODE.contains(it));
        let Some((word, place)) = word.zip(self.addresses.get_mut(self.count)) else {
            return false;
        };
        (*place, self.count) = (word, self.count + 1);
        true
    }

    /// The latest call first.
    pub(super) fn addresses(&self) -> &[u64] {
        &self.addresses[..self.count]
    }
}
