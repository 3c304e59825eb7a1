// SPDX-License-Identifier: GPL-2.0-only

//! Waits for the host's files and disks while the guest's time stands still.

use std::collections::HashMap;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use crate::qemu::Vcpu;
use crate::qemu::internals::{Internals, Virtio};
use crate::qemu::state::device_register;

const FIRST_PAUSE: Duration = Duration::from_micros(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(super) struct Requests {
    devices: OnceLock<Vec<Virtio>>,
    /// For each queue, by its ring: how many requests it had taken at the last look.
    counted: Mutex<HashMap<u64, u16>>,
}

impl Requests {
    /// Returns when every request has been answered, with how many have been made since last time.
    pub(super) fn wait(&self, cpu: Vcpu<'_>, qemu: &Internals) -> u64 {
        let (mut pause, mut made) = (FIRST_PAUSE, 0);
        loop {
            let (qemu, mut is_busy) = (qemu.lock(), false);
            let find = || qemu.virtio_devices(&[c"virtio-9p-device", c"virtio-blk-device"]);
            let mut counted = self.counted.lock().unwrap_or_else(PoisonError::into_inner);
            for queue in self.devices.get_or_init(find).iter().flat_map(|&it| qemu.queues(it)) {
                let before = counted.insert(queue.used_ring, queue.taken).unwrap_or(0);
                let new = queue.taken.wrapping_sub(before);
                // The ring starts with 16 bits of flags, and then the count of answers.
                let answered = device_register(cpu, queue.used_ring).map(|it| (it >> 16) as u16);
                let left = answered.map_or(0, |answered| queue.taken.wrapping_sub(answered));
                // A count that goes back is that of a queue which was reset.
                made += if new > i16::MAX as u16 { 0 } else { u64::from(new) };
                is_busy |= left > 0 && made > 0 && u64::from(left) <= made;
            }
            // QEMU answers nothing while it waits for this CPU to stop.
            if !is_busy || !qemu.is_running() {
                return made;
            }
            drop((counted, qemu));
            std::thread::sleep(pause);
            pause = (pause * 5 / 4).min(LONGEST_PAUSE);
        }
    }
}
