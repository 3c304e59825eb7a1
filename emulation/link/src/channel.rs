//! The wire: one slot of shared memory in each direction. Nothing in it is trusted.
//!
//! A receiver spins briefly, because a round trip takes under a microsecond when both ends have a
//! core. Then it sleeps on the socket, which also tells it when the other end dies.

use std::fs::File;
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};
use vm_memory::{FileOffset, MmapRegion, VolatileMemory};

use crate::Error;

/// Room for a batch in which every reply holds a full entry.
const SLOT_SIZE: usize = 1 << 20;
/// Bytes of shared memory.
pub(crate) const SIZE: usize = 2 * SLOT_SIZE;

/// Set while a slot's receiver sleeps.
const ASLEEP: usize = 0;
/// The message's number (high half), and its kind and length, on a cache line of its own.
const HEADER: usize = 128;
const MESSAGE: usize = HEADER + 8;
const MAX_MESSAGE: usize = SLOT_SIZE - MESSAGE;

const SPINS: u32 = 64;
const YIELD_TIME: Duration = Duration::from_micros(40);
/// A yield that lasts this long gave the core to other work, for a whole time slice. A sleeper is
/// woken sooner, so the next waits do not yield.
const LONG_YIELD: Duration = Duration::from_micros(500);
const WAITS_WITHOUT_YIELD: u32 = 4096;
/// Waiting is counted in naps, so that time in which this process was stopped does not count.
const NAP: Timespec = Timespec { tv_sec: 1, tv_nsec: 0 };

/// Which end this is. Its value is the offset of the slot that it sends in.
#[derive(Clone, Copy)]
#[repr(usize)]
pub(crate) enum Side {
    Host = 0,
    Device = SLOT_SIZE,
}

/// What a message is. Its value is a bit of the header.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Kind {
    /// Requests or replies, under the link's keys.
    Batch = 0,
    /// A DOE object with SPDM in it.
    Object = 1 << 31,
}

pub(crate) struct Channel {
    memory: MmapRegion,
    socket: UnixStream,
    outbox: usize,
    inbox: usize,
    sent: u32,
    received: u32,
    waits_without_yield: u32,
}

impl Channel {
    pub(crate) fn new(side: Side, memory: File, socket: UnixStream) -> Result<Self, Error> {
        if memory.metadata()?.len() != SIZE as u64 {
            return Err(Error::Malformed);
        }
        let memory =
            MmapRegion::from_file(FileOffset::new(memory, 0), SIZE).map_err(io::Error::other)?;
        let outbox = side as usize;
        Ok(Self {
            memory,
            socket,
            outbox,
            inbox: SLOT_SIZE - outbox,
            sent: 0,
            received: 0,
            waits_without_yield: 0,
        })
    }

    fn word(&self, offset: usize) -> &AtomicU64 {
        self.memory.get_atomic_ref(offset).expect("the offsets are constants within the mapping")
    }

    pub(crate) fn send(&mut self, kind: Kind, message: &[u8]) -> Result<(), Error> {
        if message.len() > MAX_MESSAGE {
            return Err(Error::Malformed);
        }
        let slot = self.memory.get_slice(self.outbox + MESSAGE, message.len());
        slot.map_err(|_| Error::Malformed)?.copy_from(message);
        self.sent = self.sent.wrapping_add(1);
        let header = u64::from(self.sent) << 32 | kind as u64 | message.len() as u64;
        self.word(self.outbox + HEADER).store(header, Ordering::SeqCst);
        if self.word(self.outbox + ASLEEP).load(Ordering::SeqCst) != 0 {
            match rustix::net::send(&self.socket, &[0], SendFlags::DONTWAIT | SendFlags::NOSIGNAL) {
                // A full socket already holds a wake-up.
                Ok(_) | Err(Errno::AGAIN) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
        Ok(())
    }

    /// The next message, which must be of this kind.
    pub(crate) fn expect(
        &mut self,
        kind: Kind,
        message: &mut Vec<u8>,
        patience: Duration,
    ) -> Result<(), Error> {
        if self.receive(message, Some(patience))? == kind { Ok(()) } else { Err(Error::Tampered) }
    }

    /// Copies the next message out, so that the other end cannot change it after it is checked.
    pub(crate) fn receive(
        &mut self,
        message: &mut Vec<u8>,
        patience: Option<Duration>,
    ) -> Result<Kind, Error> {
        let header = match self.spin() {
            Some(header) => header,
            None => self.sleep(patience)?,
        };
        self.received = (header >> 32) as u32;
        let kind = if header & Kind::Object as u64 == 0 { Kind::Batch } else { Kind::Object };
        let length = (header as u32 - kind as u32) as usize;
        if length > MAX_MESSAGE {
            return Err(Error::Tampered);
        }
        message.resize(length, 0);
        let slot = self.memory.get_slice(self.inbox + MESSAGE, length);
        slot.map_err(|_| Error::Tampered)?.copy_to(message);
        Ok(kind)
    }

    fn arrived(&self) -> Option<u64> {
        let header = self.word(self.inbox + HEADER).load(Ordering::SeqCst);
        ((header >> 32) as u32 != self.received).then_some(header)
    }

    fn spin(&mut self) -> Option<u64> {
        for _ in 0..SPINS {
            if let Some(header) = self.arrived() {
                return Some(header);
            }
            std::hint::spin_loop();
        }
        if self.waits_without_yield > 0 {
            self.waits_without_yield -= 1;
            return None;
        }
        let start = Instant::now();
        while self.arrived().is_none() && start.elapsed() < YIELD_TIME {
            std::thread::yield_now();
        }
        if start.elapsed() > LONG_YIELD {
            self.waits_without_yield = WAITS_WITHOUT_YIELD;
        }
        self.arrived()
    }

    fn sleep(&self, patience: Option<Duration>) -> Result<u64, Error> {
        let asleep = self.word(self.inbox + ASLEEP);
        asleep.store(1, Ordering::SeqCst);
        let mut naps = 0;
        loop {
            if let Some(header) = self.arrived() {
                asleep.store(0, Ordering::Relaxed);
                return Ok(header);
            }
            if patience.is_some_and(|patience| naps >= patience.as_secs()) {
                return Err(Error::Silent);
            }
            match poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], patience.and(Some(&NAP))) {
                Ok(0) => naps += 1,
                Ok(_) => match rustix::net::recv(&self.socket, &mut [0; 64], RecvFlags::DONTWAIT) {
                    Ok((0, _)) => return Err(Error::Closed),
                    Ok(_) | Err(Errno::AGAIN | Errno::INTR) => {}
                    Err(errno) => return Err(errno.into()),
                },
                Err(Errno::INTR) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
    }
}
