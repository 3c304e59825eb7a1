//! A page that a stream enters is opened whole, because that is when AES is quick.
//!
//! That decides nothing. It only remembers the MAC and the plaintext that a ciphertext has under a
//! nonce. Each fill still reads its line and its MAC from DRAM, and uses what is remembered only if
//! the ciphertext and the nonce are the same.

use toleo_abi::{LINE_SIZE, LINES_PER_PAGE, Pfn};

use super::Protection;
use crate::access::same;
use crate::cipher::{Block, Sealed};
use crate::{Line, Mac, Nonce};

/// Streams that can be followed at once.
const STREAMS: u8 = 16;

#[repr(align(64))]
struct Opened {
    ciphertexts: [Line; LINES_PER_PAGE],
    plaintexts: [Line; LINES_PER_PAGE],
    tweaks: [Block; LINES_PER_PAGE],
    macs: [Mac; LINES_PER_PAGE],
}

#[derive(Default)]
pub(super) struct Ahead {
    /// Made as they are needed, and then used in turn.
    pages: Vec<Opened>,
    next: u8,
}

impl Ahead {
    /// What opening this line gives, if the page at `index` knows.
    #[inline(always)]
    pub(super) fn recall(&self, index: u8, nonce: Nonce, sealed: &Sealed) -> Option<Option<&Line>> {
        let (page, line) = (&self.pages[usize::from(index)], nonce.0.index());
        (page.tweaks[line] == nonce.tweak() && same(&page.ciphertexts[line], &sealed.ciphertext))
            .then(|| (page.macs[line] == sealed.mac).then_some(&page.plaintexts[line]))
    }
}

impl Protection {
    /// Opens a page whole, and notes where.
    #[inline(never)]
    pub(super) fn open_ahead(&mut self, pfn: Pfn) {
        let (Self { ahead, pages, dram, cipher, .. }, lines) =
            (self, [[0; LINE_SIZE]; LINES_PER_PAGE]);
        let (page, index) = (pages.get(pfn), ahead.next);
        let Some(versions) = &page.versions else { return };
        if usize::from(index) == ahead.pages.len() {
            let (tweaks, macs) = ([Block::default(); LINES_PER_PAGE], [0; LINES_PER_PAGE]);
            ahead.pages.push(Opened { ciphertexts: lines, plaintexts: lines, tweaks, macs });
        }
        let opened = &mut ahead.pages[usize::from(index)];
        dram.read_page(pfn, &mut opened.ciphertexts);
        let uppers = dram.upper_versions(pfn);
        for (i, tweak) in opened.tweaks.iter_mut().enumerate() {
            *tweak = Nonce(pfn.line(i), uppers[i * uppers.len() / LINES_PER_PAGE], versions.get(i))
                .tweak();
        }
        opened.plaintexts = opened.ciphertexts;
        opened.macs = cipher.unseal(&opened.tweaks, &mut opened.plaintexts);
        (page.opened, ahead.next) = (Some(index), (index + 1) % STREAMS);
    }
}
