// SPDX-License-Identifier: GPL-2.0-only

//! The line to the program that launched QEMU.

use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use rustix::process::{Signal, getpid, kill_process};
use toleo_counters::Clock;
use toleo_engine::control::Event;
use toleo_engine::{Report, Stop};

/// Tells the guest's time, once protection has started.
type ReadClock = Box<dyn Fn() -> Option<Clock> + Send + Sync>;

pub(crate) struct Launcher {
    pub(crate) control: UnixStream,
    sending: Mutex<()>,
    start_ordered: AtomicBool,
    /// Whether it ends QEMU itself after the last message, when it has read the registers.
    pub(crate) lingers: bool,
    /// If the model drives the guest's clock, its figures go before each report.
    pub(crate) clock: OnceLock<ReadClock>,
}

impl Launcher {
    pub(crate) fn new(control: UnixStream) -> Self {
        Self {
            control,
            sending: Mutex::default(),
            start_ordered: AtomicBool::new(false),
            lingers: false,
            clock: OnceLock::new(),
        }
    }

    pub(crate) fn send(&self, event: &Event) {
        let has_report = matches!(event, Event::Progress(_) | Event::Finished(..));
        if let Some(clock) = self.clock.get().filter(|_| has_report).and_then(|read| read()) {
            self.send(&Event::Clock(clock));
        }
        let _turn = self.sending.lock().unwrap_or_else(PoisonError::into_inner);
        match (toleo_framing::send(&self.control, event), event) {
            (Ok(()), Event::Finished(..)) if self.lingers => sleep_for_good(),
            (Err(_), _) | (_, Event::Finished(..)) => end_qemu(),
            _ => {}
        }
    }

    pub(crate) fn order_start(&self) {
        self.start_ordered.store(true, Ordering::Relaxed);
    }

    /// True for the one caller that must now start protection.
    pub(crate) fn take_start_order(&self) -> bool {
        self.start_ordered.load(Ordering::Relaxed)
            && self.start_ordered.swap(false, Ordering::Relaxed)
    }

    /// Sends the last report and ends QEMU.
    pub(crate) fn finish(&self, report: Report, stop: Option<Stop>) -> ! {
        self.send(&Event::Finished(report, stop));
        end_qemu()
    }
}

/// For a thread that must not go on, while another ends QEMU.
pub(crate) fn sleep_for_good() -> ! {
    loop {
        std::thread::park();
    }
}

/// QEMU's own exit would wait for CPUs that must not run again.
fn end_qemu() -> ! {
    kill_process(getpid(), Signal::KILL).ok();
    std::process::abort()
}
