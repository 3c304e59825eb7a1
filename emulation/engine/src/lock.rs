//! The lock that each miss takes.
//!
//! A miss is over long before a sleeper could be woken. So a waiter spins, and the holder lets go
//! with a plain store: an atomic one would wait for all the stores of its miss.

use std::time::Duration;
use std::{hint, thread};

use spin::mutex::{SpinMutex, SpinMutexGuard};

const SPINS: u32 = 256;
const YIELDS: u32 = 64;
/// For a holder that has lost its core, or waits for the device.
const NAP: Duration = Duration::from_micros(100);

/// It shares no line of the host's caches, nor a pair of them, with another.
#[repr(align(128))]
pub(crate) struct Lock<T>(SpinMutex<T>);

impl<T> Lock<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(SpinMutex::new(value))
    }

    #[inline]
    pub(crate) fn lock(&self) -> SpinMutexGuard<'_, T> {
        self.0.try_lock().unwrap_or_else(|| self.wait())
    }

    #[cold]
    fn wait(&self) -> SpinMutexGuard<'_, T> {
        let mut tries = 0_u32;
        loop {
            match tries {
                ..SPINS => hint::spin_loop(),
                _ if tries < SPINS + YIELDS => thread::yield_now(),
                _ => thread::sleep(NAP),
            }
            if let Some(guard) = (!self.0.is_locked()).then(|| self.0.try_lock()).flatten() {
                return guard;
            }
            tries = tries.saturating_add(1);
        }
    }
}
