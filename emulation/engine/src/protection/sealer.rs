//! Encrypts lines into DRAM, many at a time, because that is when AES is quick.

use std::cell::RefCell;

use super::run::Run;
use crate::{Cipher, Dram, GuestRam, Line, Mac, Nonce};

/// Few enough to stay in the processor's first cache.
const LINES_AT_ONCE: usize = 64;
/// How many runs ahead a line is prefetched.
const LOOK_AHEAD: usize = 16;

/// What either thread needs for that. Neither changes it.
pub(super) struct Sealer {
    pub(super) ram: GuestRam,
    pub(super) dram: Dram,
    pub(super) cipher: Cipher,
}

#[derive(Default)]
struct Scratch {
    nonces: Vec<Nonce>,
    lines: Vec<Line>,
    macs: Vec<Mac>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Sealer {
    /// Encrypts what RAM holds in these lines now.
    pub(super) fn seal_runs(&self, runs: &[Run]) {
        let prefetch = |run: &Run| {
            run.each().take(1).for_each(|line| {
                self.dram.prefetch(line);
                self.ram.prefetch(line);
            })
        };
        runs.iter().take(LOOK_AHEAD).for_each(prefetch);
        self.seal(runs.iter().enumerate().flat_map(|(index, &run)| {
            runs.get(index + LOOK_AHEAD).map(prefetch);
            let nonce = move |line| Nonce(line, self.dram.upper_version(line), run.version);
            run.each().map(move |line| (nonce(line), self.ram.read(line)))
        }));
    }

    pub(super) fn seal(&self, lines: impl Iterator<Item = (Nonce, Line)>) {
        SCRATCH.with_borrow_mut(|scratch| {
            lines.for_each(|(nonce, line)| {
                scratch.nonces.push(nonce);
                scratch.lines.push(line);
                if scratch.lines.len() == LINES_AT_ONCE {
                    self.write(scratch);
                }
            });
            self.write(scratch);
        });
    }

    #[inline(never)]
    fn write(&self, Scratch { nonces, lines, macs }: &mut Scratch) {
        self.cipher.seal(nonces, lines, macs);
        for ((nonce, line), &mac) in nonces.iter().zip(&*lines).zip(&*macs) {
            self.dram.write(nonce.0, line, mac);
        }
        nonces.clear();
        lines.clear();
    }
}
