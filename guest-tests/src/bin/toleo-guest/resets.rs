//! The driver comes through every kind of PCI reset. They need `--llc 256K`.

use std::fs;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use toleo_guest_tests::processes::wait_until;
use toleoctl::{Device, sysfs};

use crate::frames::{PAGES, watched_anonymous};
use crate::host::{counter, set};
use crate::region::Region;
use crate::scenario::Scenario;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("every_reset", every_reset),
    ("frees_during_resets", frees_during_resets),
    ("resets_under_pressure", resets_under_pressure),
];

/// Files in sysfs, and what to write to them in turn.
type Steps = Vec<(String, String)>;

fn function() -> String {
    let path = fs::canonicalize(format!("{}/device", sysfs::DIRECTORY)).unwrap();
    path.into_os_string().into_string().unwrap()
}

fn step(file: &str, value: &str) -> (String, String) {
    (format!("{}/{file}", function()), value.to_owned())
}

fn take(steps: &Steps) {
    steps.iter().for_each(|(path, value)| set(path, value));
}

/// The resets that leave the driver bound: each of the function's methods, and the bridge's.
fn resets() -> Vec<Steps> {
    set(&format!("{}/reset_method", function()), "default");
    let methods = fs::read_to_string(format!("{}/reset_method", function())).unwrap();
    assert!(methods.contains("flr") && methods.contains("bus"), "{methods}");
    let by_method = |method| vec![step("reset_method", method), step("reset", "1")];
    methods
        .split_whitespace()
        .map(by_method)
        .chain([vec![step("../reset_subordinate", "1")]])
        .collect()
}

/// Runs `work` while the device is reset again and again, in every way.
fn during_resets(work: impl FnOnce()) {
    let (resets, done) = (resets(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| resets.iter().cycle().take_while(|_| !done.load(Relaxed)).for_each(take));
        work();
        done.store(true, Relaxed);
    });
}

fn set_marks(marks: [(&str, &str); 2]) {
    for (name, value) in marks {
        sysfs::write(name, value).unwrap();
    }
}

/// New pressure starts, and the interrupt's thread ends it.
fn expect_reclaim() {
    let (device, before) = (Device::open().unwrap(), ["pressure_events", "rekeys"].map(counter));
    let region = Region::uneven(Mapping::anonymous(PAGES, 0));
    wait_until("reclaim", || device.pressure().unwrap().excess == 0);
    assert!(counter("pressure_events") > before[0] && counter("rekeys") > before[1]);
    region.check();
}

/// It needs `--dynamic 1M`, in which only the user's marks make pressure.
fn every_reset(_: &[usize]) {
    let rescan = ("/sys/bus/pci/rescan".to_owned(), "1".to_owned());
    let removals = ["remove", "../remove"].map(|file| vec![step(file, "1"), rescan.clone()]);
    set_marks([("watermark_low", "1"), ("watermark_high", "3")]);
    for steps in resets().iter().chain(&removals) {
        take(steps);
        assert_eq!(["watermark_low", "watermark_high"].map(counter), [1, 3], "{steps:?}");
        expect_reclaim();
    }
    set_marks([("watermark_high", "80"), ("watermark_low", "60")]);
    let (freed, watch) = watched_anonymous();
    drop(freed);
    watch.expect_downgraded();
}

/// The hook cannot reach the device then. The frees are counted, and made up for by REKEY.
fn frees_during_resets(_: &[usize]) {
    let ((freed, watch), (live, _)) = (watched_anonymous(), watched_anonymous());
    let missed = counter("missed_frees");
    during_resets(|| {
        for first in freed.pages().step_by(16) {
            freed.mapping.advise(first..first + 16, libc::MADV_DONTNEED);
            std::thread::sleep(Duration::from_millis(10));
        }
    });
    assert!(counter("missed_frees") > missed);
    watch.expect_downgraded();
    live.check();
}

/// It needs a dynamic area of at most 64 KiB. No reader ever sees a device that does not answer.
fn resets_under_pressure(_: &[usize]) {
    let capacity = counter("capacity");
    during_resets(|| {
        for _ in 0..6 {
            Region::uneven(Mapping::anonymous(2 * PAGES, 0)).check();
            assert_eq!(counter("capacity"), capacity);
        }
    });
    expect_reclaim();
}
