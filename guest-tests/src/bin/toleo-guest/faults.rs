//! The driver comes through each fault of the device's, and through sleep. They need
//! `--allow-faults --llc 256K` and a dynamic area of at most 64 KiB.

use std::fs;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rustix::io::Errno;
use toleo_guest_tests::processes::wait_until;
use toleoctl::{Device, Fault, FaultKind, sysfs};

use crate::frames::PAGES;
use crate::host::{counter, set};
use crate::region::{Region, empty_cache};
use crate::scenario::Scenario;
use crate::sys::{self, Mapping};

pub const SCENARIOS: &[Scenario] = &[
    ("aer_errors", aer_errors),
    ("events_and_health", events_and_health),
    ("mailbox_faults", mailbox_faults),
    ("lost_interrupt", lost_interrupt),
    ("gone_and_back", gone_and_back),
    ("gone_for_good", gone_for_good),
    ("lost_versions_until_a_free", lost_versions_until_a_free),
    ("lost_versions_are_read", lost_versions_are_read),
    ("pool_faults", pool_faults),
    ("sleep_to_idle", sleep_to_idle),
    ("kexec", |_| sys::kexec_from_stdin()),
];

fn raise(kind: FaultKind) {
    toleoctl::fault(&Fault::new(kind)).unwrap();
}

fn await_state(state: &str) {
    wait_until(state, || sysfs::read("state").unwrap() == state);
}

fn await_count(name: &str, count: u64) {
    wait_until(name, || counter(name) >= count);
    assert_eq!(counter(name), count, "{name}");
}

/// The driver writes its line before it counts.
#[track_caller]
fn expect_logged(text: &str) {
    let log = std::process::Command::new("dmesg").output().unwrap().stdout;
    assert!(String::from_utf8_lossy(&log).contains(text), "the kernel did not log {text:?}");
}

/// More uneven pages than the device has room for.
fn load() -> Region {
    Region::uneven(Mapping::anonymous(2 * PAGES, 0))
}

fn await_relief() {
    let device = Device::open().unwrap();
    wait_until("reclaim", || device.pressure().is_ok_and(|now| now.excess == 0));
}

/// New pressure is ended, and frees reach the device.
fn expect_working() {
    await_state("running");
    // A spell of pressure that has not ended would take in the new one, and count only once.
    await_relief();
    let names = ["pressure_events", "rekeys", "resets"];
    let (before, region) = (names.map(counter), load());
    await_relief();
    region.check();
    drop(region);
    for (name, before) in names.into_iter().zip(before) {
        assert!(counter(name) > before, "{name} has stayed at {before}");
    }
}

/// Runs `work` while another thread makes pressure, frees pages and checks their content.
fn under_pressure(work: impl FnOnce()) {
    let (kept, done) = (load(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                load().check();
            }
        });
        work();
        done.store(true, Relaxed);
    });
    kept.check();
    expect_working();
}

fn aer_errors(_: &[usize]) {
    sysfs::write("watermark_low", "50").unwrap();
    for (kind, line) in [
        (FaultKind::AerCorrectable, "RAS status: correctable 0x40"),
        (FaultKind::AerNonFatal, "uncorrectable 0x400, correctable 0x0"),
        (FaultKind::AerFatal, "uncorrectable 0x800, correctable 0x0"),
    ] {
        let before = counter("pci_errors");
        under_pressure(|| {
            raise(kind);
            await_count("pci_errors", before + 1);
        });
        expect_logged(line);
        assert_eq!(counter("watermark_low"), 50);
    }
    sysfs::write("watermark_low", "60").unwrap();
}

fn events_and_health(_: &[usize]) {
    let [records, dropped] = ["event_records", "events_dropped"].map(counter);
    under_pressure(|| {
        raise(FaultKind::Event);
        raise(FaultKind::Health);
        await_count("event_records", records + 5);
        let mut flood = Fault::new(FaultKind::Event);
        (flood.log, flood.count) = (Some("info".into()), Some(40));
        toleoctl::fault(&flood).unwrap();
        await_count("event_records", records + 5 + 32);
    });
    assert_eq!(counter("events_dropped"), dropped + 8);
    for log in ["info", "warning", "failure", "fatal"] {
        expect_logged(&format!("{log} event: a media error was corrected"));
    }
    expect_logged("health status 0x1, 30% of life used, 40 C");
}

fn mailbox_faults(_: &[usize]) {
    for kind in [FaultKind::MailboxError, FaultKind::MailboxTimeout] {
        let before = counter("mailbox_errors");
        under_pressure(|| {
            raise(kind);
            wait_until("a command to fail", || counter("mailbox_errors") > before);
        });
    }
}

/// No page is freed until the pressure is over, so only reclaim can end it.
fn lost_interrupt(_: &[usize]) {
    let before = counter("late_reclaims");
    // The interrupt's thread may still be running, and then needs no interrupt.
    wait_until("a late reclaim", || {
        raise(FaultKind::LostInterrupt);
        let region = load();
        await_relief();
        region.check();
        counter("late_reclaims") > before
    });
    expect_working();
}

fn gone_and_back(_: &[usize]) {
    let [outages, missed] = ["outages", "missed_frees"].map(counter);
    under_pressure(|| {
        raise(FaultKind::Gone);
        // One of these may be all ones on a device that is there.
        for name in ["dynamic_used", "reset_log2", "watermark_low"] {
            let error = sysfs::read(name).unwrap_err();
            assert_eq!(Errno::from_io_error(&error), Some(Errno::NXIO), "{name}");
        }
        await_state("gone");
        drop(Region::new(PAGES));
        raise(FaultKind::Back);
    });
    assert!(counter("missed_frees") > missed);
    // Too short for the watchdog to see.
    under_pressure(|| [FaultKind::Gone, FaultKind::Back].into_iter().for_each(raise));
    assert_eq!(counter("outages"), outages + 2);
}

/// The engine ends the run.
fn gone_for_good(_: &[usize]) {
    raise(FaultKind::Gone);
    let region = load();
    loop {
        region.check();
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
}

/// A region with a page whose versions are lost, and none of whose lines is in the cache.
fn damaged() -> Region {
    let (region, records) = (load(), counter("event_records"));
    let mut fault = Fault::new(FaultKind::VersionError);
    let frame = region.frames()[PAGES].0;
    fault.frame = Some(frame);
    empty_cache();
    await_relief();
    toleoctl::fault(&fault).unwrap();
    await_count("event_records", records + 1);
    expect_logged(&format!("the versions of frame {frame:#x} are lost"));
    region
}

fn lost_versions_until_a_free(_: &[usize]) {
    let region = damaged();
    under_pressure(|| {
        region.check_pages(0..PAGES);
        drop(region);
    });
}

/// The kill switch ends the run.
fn lost_versions_are_read(_: &[usize]) {
    let region = damaged();
    under_pressure(|| {
        region.check_pages(0..PAGES);
        println!("# the other pages are whole");
        region.check_pages(PAGES..PAGES + 1);
        panic!("the page was read as good");
    });
}

/// They reach the kernel's own driver for the pool, and harm no data.
fn pool_faults(_: &[usize]) {
    const TRACING: &str = "/sys/kernel/tracing";
    let pool = fs::read_dir("/sys/bus/cxl/devices").unwrap().flatten().map(|entry| entry.path());
    let pool = pool.map(|it| it.join("trigger_poison_list")).find(|it| it.exists()).unwrap();
    set(&format!("{TRACING}/events/cxl/enable"), "1");
    under_pressure(|| {
        [FaultKind::PoolPoison, FaultKind::PoolEvent, FaultKind::PoolAer]
            .into_iter()
            .for_each(raise);
        fs::write(&pool, "1").unwrap();
        for (event, count) in
            [("cxl_poison:", 1), ("cxl_general_media:", 4), ("cxl_aer_correctable_error:", 1)]
        {
            let trace = || fs::read_to_string(format!("{TRACING}/trace")).unwrap();
            wait_until(event, || trace().matches(event).count() == count);
        }
    });
}

fn sleep_to_idle(_: &[usize]) {
    let sleeps = || fs::read_to_string("/sys/power/suspend_stats/success").unwrap();
    for _ in 0..2 {
        let before = sleeps();
        under_pressure(|| {
            let began = std::time::SystemTime::now();
            set("/sys/class/rtc/rtc0/wakealarm", "+4");
            set("/sys/power/state", "mem");
            assert!(began.elapsed().unwrap().as_secs() >= 2);
        });
        assert_ne!(sleeps(), before);
    }
}
