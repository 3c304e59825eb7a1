//! Notices when a file system in guest RAM fills. The kernel keeps no record of that, and the
//! command may well delete what filled it, so a thread looks: the more often, the less is free.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use rustix::fs::statfs;
use toleo_wire::{Full, ToHost, Unit, Volume};

use crate::port::Port;

const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// More than a guest can use up in a millisecond.
const BYTES_PER_MS: u64 = 512 << 10;
const FILES_PER_MS: u64 = 32;
/// One change under the overlay can take a file, a whiteout and their attributes.
const SPARE_FILES: u64 = 2;

pub struct Watch {
    port: Arc<Port>,
    not_yet_full: Mutex<Vec<(Volume, &'static str)>>,
}

impl Watch {
    pub fn start(port: Arc<Port>) -> Arc<Self> {
        let volumes = vec![(Volume::Overlay, "/"), (Volume::Shm, "/dev/shm")];
        let watch = Arc::new(Self { port, not_yet_full: Mutex::new(volumes) });
        let own = watch.clone();
        thread::spawn(move || {
            while let Ok(pause) = own.look() {
                thread::sleep(pause);
            }
        });
        watch
    }

    /// Tells the host what has filled, and returns how long the rest will last.
    pub fn look(&self) -> io::Result<Duration> {
        let mut volumes = self.not_yet_full.lock().unwrap_or_else(PoisonError::into_inner);
        let mut pause = LONGEST_PAUSE;
        for (volume, path) in std::mem::take(&mut *volumes) {
            let Some(found) = statfs(path).ok().filter(|found| is_in_ram(found.f_type)) else {
                continue;
            };
            let block = found.f_bsize.unsigned_abs();
            let free_files = found.f_ffree.saturating_sub(SPARE_FILES);
            let stocks = [
                (Unit::Bytes, found.f_blocks * block, found.f_bavail * block, BYTES_PER_MS),
                (Unit::Files, found.f_files, free_files, FILES_PER_MS),
            ];
            let limited = stocks.into_iter().filter(|&(_, capacity, ..)| capacity > 0);
            match limited.min_by_key(|&(.., free, rate)| free.div_ceil(rate)) {
                Some((unit, capacity, 0, _)) => {
                    self.port.send(&ToHost::Full(Full { volume, unit, capacity }))?;
                    continue;
                }
                Some((.., free, rate)) => pause = pause.min(Duration::from_millis(free / rate)),
                None => {}
            }
            volumes.push((volume, path));
        }
        Ok(pause.max(SHORTEST_PAUSE))
    }
}

/// A share can take the place of `/dev/shm`.
fn is_in_ram(kind: i64) -> bool {
    [libc::OVERLAYFS_SUPER_MAGIC, libc::TMPFS_MAGIC].contains(&kind)
}
