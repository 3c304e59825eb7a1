//! A second thread, which takes over what need not precede the guest's next instruction.
//!
//! It pays only on a host with a core to spare. The sign of that is that the guest's own thread
//! seldom waits for a core.

mod backlog;

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use self::backlog::{Backlog, Ticket};

/// Waking the helper costs as much as sealing some hundreds of lines.
const SMALLEST_BATCH: usize = 1024;
/// How often the guest's thread looks how long it has waited, and the share that is too much.
const PERIOD: Duration = Duration::from_millis(100);
const MOST_DELAY: f64 = 0.05;

/// When an engine uses its helper.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Help {
    /// It has none.
    #[default]
    Never,
    /// For large batches, while the host has a core to spare.
    IfItPays,
    /// For every batch.
    Always,
}

#[derive(Default)]
pub(crate) struct Helper {
    pub(crate) when: Help,
    /// Made at the first use. The thread then blocks the same signals as the emulator's CPU does.
    backlog: Option<Arc<Backlog>>,
    load: Option<Load>,
}

impl Helper {
    /// Where to put the work on a batch of so many requests, unless the caller should do it.
    pub(crate) fn for_batch(&mut self, requests: usize) -> Option<Arc<Backlog>> {
        let is_wanted = match self.when {
            Help::Never => false,
            Help::IfItPays => {
                requests >= SMALLEST_BATCH && self.load.get_or_insert_with(Load::new).is_low()
            }
            Help::Always => true,
        };
        if is_wanted && self.backlog.is_none() {
            let backlog = self.backlog.insert(Arc::default()).clone();
            if thread::Builder::new()
                .name("toleo-helper".into())
                .spawn(move || backlog.serve())
                .is_err()
            {
                (self.when, self.backlog) = (Help::Never, None);
            }
        }
        self.backlog.as_ref().filter(|_| is_wanted).cloned()
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.backlog.iter().for_each(|backlog| backlog.close());
    }
}

/// How long the thread that made this has been ready to run, and not running.
struct Load {
    schedstat: Option<File>,
    looked_at: Instant,
    delay: Duration,
    has_cores: bool,
    is_low: bool,
}

impl Load {
    fn new() -> Self {
        let has_cores = thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
        let schedstat = File::open("/proc/thread-self/schedstat").ok();
        let delay = delay(schedstat.as_ref()).unwrap_or_default();
        Self { schedstat, looked_at: Instant::now(), delay, has_cores, is_low: has_cores }
    }

    fn is_low(&mut self) -> bool {
        let elapsed = self.looked_at.elapsed();
        if elapsed >= PERIOD && self.has_cores {
            let now = delay(self.schedstat.as_ref()).unwrap_or_default();
            self.is_low = now.saturating_sub(self.delay) < elapsed.mul_f64(MOST_DELAY);
            (self.looked_at, self.delay) = (Instant::now(), now);
        }
        self.is_low
    }
}

fn delay(schedstat: Option<&File>) -> Option<Duration> {
    let mut text = [0; 64];
    let length = schedstat?.read_at(&mut text, 0).ok()?;
    let nanoseconds = std::str::from_utf8(&text[..length]).ok()?.split(' ').nth(1)?;
    nanoseconds.parse().ok().map(Duration::from_nanos)
}
