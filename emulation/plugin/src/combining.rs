// SPDX-License-Identifier: GPL-2.0-only

//! A CPU's write-combining buffers, which gather non-temporal stores into whole lines.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use toleo_abi::{LINE_SIZE, LineAddr};
use toleo_engine::{Engine, Stop};

/// Lines that can be open at once. Processors have 8 to 16 such buffers.
const BUFFERS: usize = 12;

struct Buffer {
    line: LineAddr,
    /// A bit for each byte that has been stored.
    bytes: u64,
    was_cached: bool,
}

impl Buffer {
    fn close(self, engine: &Engine) -> Result<(), Stop> {
        engine.end_stream(self.line, self.was_cached || self.bytes == u64::MAX)
    }
}

/// What a CPU has sent past the cache or out of it, and not waited for. Only its thread uses this.
#[derive(Default)]
pub(crate) struct Combining {
    /// The oldest first.
    open: Mutex<VecDeque<Buffer>>,
    needs_fence: AtomicBool,
}

impl Combining {
    fn open(&self) -> MutexGuard<'_, VecDeque<Buffer>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A non-temporal store of `size` bytes within one line.
    pub(crate) fn store(&self, engine: &Engine, address: u64, size: u64) -> Result<(), Stop> {
        let (line, mut open) = (LineAddr::containing(address), self.open());
        self.needs_fence.store(true, Relaxed);
        let mut buffer =
            match open.iter().position(|it| it.line == line).and_then(|i| open.remove(i)) {
                Some(buffer) => buffer,
                None => Buffer { line, bytes: 0, was_cached: engine.begin_stream(line)? },
            };
        buffer.bytes |= ((1 << size) - 1) << (address % LINE_SIZE as u64);
        if buffer.bytes == u64::MAX {
            return buffer.close(engine);
        }
        open.push_back(buffer);
        let oldest = (open.len() > BUFFERS).then(|| open.pop_front()).flatten();
        oldest.map_or(Ok(()), |buffer| buffer.close(engine))
    }

    /// Another kind of access is about to be made to this address, so its line cannot stay open.
    #[inline]
    pub(crate) fn make_way(&self, engine: &Engine, address: u64) -> Result<(), Stop> {
        if self.needs_fence.load(Relaxed) { self.close_line(engine, address) } else { Ok(()) }
    }

    #[cold]
    fn close_line(&self, engine: &Engine, address: u64) -> Result<(), Stop> {
        let mut open = self.open();
        let index = open.iter().position(|it| it.line == LineAddr::containing(address));
        index.and_then(|index| open.remove(index)).map_or(Ok(()), |buffer| buffer.close(engine))
    }

    /// The next fence must wait for a flush.
    pub(crate) fn note_flush(&self) {
        self.needs_fence.store(true, Relaxed);
    }

    /// Closes every line, and waits until all that was sent out is in DRAM.
    #[inline]
    pub(crate) fn fence(&self, engine: &Engine) -> Result<(), Stop> {
        if self.needs_fence.load(Relaxed) { self.drain(engine) } else { Ok(()) }
    }

    #[cold]
    fn drain(&self, engine: &Engine) -> Result<(), Stop> {
        self.needs_fence.store(false, Relaxed);
        self.open().drain(..).try_for_each(|buffer| buffer.close(engine))?;
        engine.fence()
    }
}
