// SPDX-License-Identifier: GPL-2.0

//! Empties the device's event logs into the kernel's log.

use kernel::{fmt, prelude::*, sync::atomic::Relaxed};

use crate::{
    abi::event::{self, Log},
    device::Toleo,
    sys::trace,
};

/// The most records of one log in one go, so that a flood of them cannot keep reclaim waiting.
const MOST_RECORDS: usize = 64;

/// What a failure leaves in the logs waits for the watchdog's next look.
pub(crate) fn report(toleo: &Toleo) {
    let Ok(status) = toleo.control.lock().event_status() else {
        return;
    };
    let has_records = |log: &Log| status >> *log as u32 & 1 != 0;
    for log in Log::ALL.into_iter().rev().filter(has_records) {
        if let Err(error) = empty(toleo, log) {
            dev_err!(
                toleo.dev,
                "cannot read the {} log: {:?}\n",
                log.name(),
                error
            );
        }
    }
}

fn empty(toleo: &Toleo, log: Log) -> Result {
    for _ in 0..MOST_RECORDS {
        let Some(event) = toleo.control.lock().take_event(log)? else {
            break;
        };
        trace::error(c"event", log as i64);
        describe(toleo, log, &event.record);
        if let Some(count) = event.dropped {
            dev_warn!(
                toleo.dev,
                "the {} log was full, and dropped {} records\n",
                log.name(),
                count
            );
            toleo.tally.events_dropped.add(count.into(), Relaxed);
        }
        toleo.tally.event_records.add(1, Relaxed);
    }
    Ok(())
}

fn describe(toleo: &Toleo, log: Log, record: &[u8; event::RECORD_SIZE]) {
    let say = |what: fmt::Arguments<'_>| match log {
        Log::Info => dev_info!(toleo.dev, "{} event: {}\n", log.name(), what),
        Log::Warning => dev_warn!(toleo.dev, "{} event: {}\n", log.name(), what),
        Log::Failure => dev_err!(toleo.dev, "{} event: {}\n", log.name(), what),
        Log::Fatal => dev_crit!(toleo.dev, "{} event: {}\n", log.name(), what),
    };
    if record.starts_with(&event::MEMORY_MODULE) {
        let [status, _, _, life_used, temperature @ ..] = field::<6>(record, event::HEALTH);
        let celsius = i16::from_le_bytes(temperature);
        say(fmt!(
            "health status {status:#x}, {life_used}% of life used, {celsius} C"
        ));
    } else if !record.starts_with(&event::GENERAL_MEDIA) {
        say(fmt!(
            "a record of type {:032x}",
            u128::from_be_bytes(field(record, 0))
        ));
    } else if record[event::DESCRIPTOR] & event::UNCORRECTABLE == 0 {
        say(fmt!("a media error was corrected"));
    } else {
        let pfn = u64::from_le_bytes(field(record, event::COMPONENT));
        say(fmt!(
            "the versions of frame {pfn:#x} are lost, and it cannot be used until it is freed"
        ));
    }
}

fn field<const N: usize>(record: &[u8; event::RECORD_SIZE], offset: usize) -> [u8; N] {
    core::array::from_fn(|i| record[offset + i])
}
