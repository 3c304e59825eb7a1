//! A page that a stream enters is opened whole, because that is when AES is quick.
//!
//! That decides nothing. It only remembers the MAC and the plaintext that a ciphertext has under a
//! nonce. Each fill still reads its line and its MAC from DRAM, and uses what is remembered only if
//! the ciphertext and the nonce are the same.

use toleo_abi::{LINE_SIZE, LINES_PER_PAGE, Pfn};
use toleo_caches::MACS_PER_BLOCK;
use toleo_trip::PageVersions;

use crate::access::same;
use crate::cipher::{Block, Sealed};
use crate::{Cipher, Dram, Line, Mac, Nonce};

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

    /// Opens a page whole, and returns its index.
    #[inline(never)]
    pub(super) fn open(
        &mut self,
        pfn: Pfn,
        versions: &PageVersions,
        dram: &Dram,
        cipher: &Cipher,
    ) -> u8 {
        let index = self.next;
        self.next = (index + 1) % STREAMS;
        if usize::from(index) == self.pages.len() {
            let lines = [[0; LINE_SIZE]; LINES_PER_PAGE];
            let (tweaks, macs) = ([Block::default(); LINES_PER_PAGE], [0; LINES_PER_PAGE]);
            self.pages.push(Opened { ciphertexts: lines, plaintexts: lines, tweaks, macs });
        }
        let (opened, uppers) = (&mut self.pages[usize::from(index)], dram.upper_versions(pfn));
        dram.read_page(pfn, &mut opened.ciphertexts);
        for (i, tweak) in opened.tweaks.iter_mut().enumerate() {
            *tweak = Nonce(pfn.line(i), uppers[i / MACS_PER_BLOCK], versions.get(i)).tweak();
        }
        opened.plaintexts = opened.ciphertexts;
        opened.macs = cipher.unseal(&opened.tweaks, &mut opened.plaintexts);
        index
    }
}
