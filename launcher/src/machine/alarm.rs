//! Wakes a guest from suspend-to-idle when the alarm of its real-time clock is due.
//!
//! On hardware the chipset does that. QEMU does it only in S3, so a thread looks at the chipset's
//! registers, and wakes the guest by a byte on its serial console. The thread has a monitor of its
//! own, so a QEMU that does not answer holds up nothing else.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::json;

use super::monitor::Monitor;

const PERIOD: Duration = Duration::from_millis(500);
/// ACPI's PM1 enable register, where SeaBIOS puts it, and its bit for the clock's alarm. Linux sets
/// that bit as it falls asleep, and clears it as it wakes.
const PM1_ENABLE: u16 = 0x602;
const ALARM_WAKES: u32 = 1 << 10;
const CMOS_INDEX: u16 = 0x70;
const CMOS_DATA: u16 = 0x71;
/// The alarm's hours, minutes and seconds in the CMOS.
const ALARM: [u8; 3] = [5, 3, 1];
const DAY: u32 = 24 * 3600;

/// Watches until QEMU has ended. `socket` leads to a monitor of its own.
pub fn watch(socket: UnixStream, mut console: UnixStream) -> Result<()> {
    let (mut monitor, reader) = Monitor::new(socket)?;
    let reader = thread::spawn(move || reader.run(drop));
    thread::spawn(move || {
        let mut was_asleep = false;
        while !reader.is_finished() {
            thread::sleep(PERIOD);
            let enabled = monitor.number(&format!("i/h {PM1_ENABLE:#x}"));
            let is_asleep = enabled.is_ok_and(|it| it & ALARM_WAKES != 0);
            // A kernel that is still on its way to sleep uses the CMOS itself.
            if is_asleep && was_asleep && is_due(&mut monitor).unwrap_or(false) {
                console.write_all(b"\n").ok();
            }
            was_asleep = is_asleep;
        }
    });
    Ok(())
}

fn is_due(monitor: &mut Monitor) -> Result<bool> {
    let time = monitor.execute("qom-get", json!({"path": "/machine", "property": "rtc-time"}))?;
    let (mut now, mut alarm) = (0, 0);
    for (index, unit) in ALARM.into_iter().zip(["tm_hour", "tm_min", "tm_sec"]) {
        monitor.human(&format!("o/b {CMOS_INDEX:#x} {index}"))?;
        let digits = monitor.number(&format!("i/b {CMOS_DATA:#x}"))?;
        alarm = alarm * 60 + (digits >> 4) * 10 + (digits & 0xf);
        now = now * 60 + u32::try_from(time[unit].as_u64().context("QEMU gave no time")?)?;
    }
    Ok(has_passed(alarm, now))
}

/// Both are seconds since midnight. The alarm has no date, so one of the last hour counts as past.
fn has_passed(alarm: u32, now: u32) -> bool {
    (now + DAY - alarm % DAY) % DAY < 3600
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alarm_is_due_from_its_second_on_and_also_across_midnight() {
        let cases = [(10, 9), (10, 10), (10, 500), (DAY - 1, 2), (2, DAY - 1), (0, DAY / 2)];
        let due = cases.map(|(alarm, now)| has_passed(alarm, now));
        assert_eq!(due, [false, true, true, true, false, false]);
    }
}
