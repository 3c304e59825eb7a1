//! Held write-backs.

use std::time::Duration;

use toleo_abi::Pfn;
use toleo_abi::doorbell::{REKEY, RESET, UV_UPDATE};
use toleo_engine::Stop;
use toleo_trip::{Config, MIN_DYNAMIC_SIZE};

use crate::rig::{Rig, config};

const FITS: u64 = MIN_DYNAMIC_SIZE / 56;
const PAGES: u64 = 400;

/// Every page wants an uneven entry, and its line is written five times.
fn overfull() -> Rig {
    let rig = Rig::new(Config { dynamic_size: MIN_DYNAMIC_SIZE, ..config(None) });
    for round in 1..=5 {
        (0..PAGES).for_each(|pfn| rig.write_back(Pfn(pfn).line(0), round));
    }
    rig
}

#[test]
fn a_line_is_held_once_and_written_when_there_is_room() {
    let rig = overfull();
    let report = rig.report();
    assert_eq!(
        (report.device.uneven, report.engine.held, report.device.rejected),
        (FITS, PAGES - FITS, PAGES - FITS)
    );
    assert_eq!(rig.load(Pfn(PAGES - 1).line(0)), Ok(5));

    rig.ring(REKEY, Pfn(0), 7).unwrap();
    let report = rig.report();
    assert_eq!(
        (report.engine.held, report.engine.held_peak, report.device.rejected),
        (0, PAGES - FITS, PAGES - FITS)
    );
    assert!(report.device.peak_bytes <= MIN_DYNAMIC_SIZE);
    assert_eq!(rig.expect_intact(), PAGES);
}

#[test]
fn a_free_drops_the_pages_held_lines() {
    let rig = overfull();
    let updates = rig.report().device.updates;
    (FITS..PAGES).for_each(|pfn| rig.ring(UV_UPDATE | RESET, Pfn(pfn), 0).unwrap());
    rig.ring(REKEY, Pfn(0), 7).unwrap();
    assert_eq!(
        (rig.report().engine.held, rig.report().device.updates, rig.expect_intact()),
        (0, updates, FITS)
    );
}

#[test]
fn ten_seconds_with_no_space_freed_end_the_run() {
    let (rig, nearly) = (overfull(), Duration::from_millis(9999));
    rig.engine.tick(nearly).unwrap();
    rig.ring(REKEY, Pfn(0), 0).unwrap();
    rig.engine.tick(nearly).unwrap();
    assert_eq!(
        rig.engine.tick(Duration::from_millis(1)),
        Err(Stop::DeviceFull { held: PAGES - FITS })
    );
}
