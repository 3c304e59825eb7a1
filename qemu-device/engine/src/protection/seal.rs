//! Lines go out to DRAM many at a time, because that is when AES is quick.

use toleo_abi::LineAddr;
use toleo_trip::StealthVersion;

use super::Protection;
use super::batch::Batch;
use crate::{Line, Nonce};

/// Few enough to stay in the processor's first cache.
const BATCH_SIZE: usize = 64;

impl Protection {
    /// Has what RAM holds in a line encrypted, under a version that the device has just granted.
    #[inline(always)]
    pub(super) fn seal_soon(&mut self, line: LineAddr, version: StealthVersion) {
        self.dram.prefetch(line);
        self.ram.prefetch(line);
        self.batch.granted.push((line, version));
        if self.batch.granted.len() == BATCH_SIZE {
            self.seal_now();
        }
    }

    pub(super) fn seal_now(&mut self) {
        let Self { batch, dram, ram, .. } = self;
        let nonce = |&(line, stealth): &_| Nonce(line, dram.upper_version(line), stealth);
        batch.nonces.extend(batch.granted.iter().map(nonce));
        batch.lines.extend(batch.granted.drain(..).map(|(line, _)| ram.read(line)));
        self.write_batch();
    }

    /// Encrypts lines that do not come from RAM.
    pub(super) fn seal_these(&mut self, lines: impl Iterator<Item = (Nonce, Line)>) {
        for (nonce, line) in lines {
            self.batch.nonces.push(nonce);
            self.batch.lines.push(line);
        }
        self.write_batch();
    }

    fn write_batch(&mut self) {
        let Batch { nonces, lines, macs, .. } = &mut self.batch;
        self.cipher.seal(nonces, lines, macs);
        for ((nonce, line), &mac) in nonces.iter().zip(&*lines).zip(&*macs) {
            self.dram.write(nonce.0, line, mac);
        }
        nonces.clear();
        lines.clear();
    }
}
