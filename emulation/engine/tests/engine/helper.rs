//! A second thread changes no answer.

use toleo_abi::doorbell::{RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Cause, EngineCounters, Help, Stop};
use toleo_trip::Config;

use crate::reference::drive;
use crate::rig::{LAYOUT, Rig, config};

fn rig(config: Config, help: Help) -> Rig {
    let rig = Rig::new(config);
    rig.engine.take_help(help);
    rig
}

#[test]
fn every_count_is_the_same_and_nothing_is_lost_with_resets_and_in_a_small_device() {
    let small = Config { dynamic_size: 256 << 10, ..config(None) };
    for (seed, config) in (0..).zip([config(None), config(Some(3)), config(Some(8)), small]) {
        let [alone, helped] = [Help::Never, Help::Always].map(|help| {
            let rig = rig(config, help);
            drive(seed, &rig, None);
            let report = rig.report();
            let engine = EngineCounters { held_longest_us: 0, ..report.engine };
            (engine, report.device, rig.expect_intact())
        });
        assert_eq!(alone, helped);
        assert!(helped.0.unseen_writes == 0 && helped.0.write_backs > 40_000);
    }
}

/// Two batches and a little more, so that the first has just gone to the helper.
fn write_many(rig: &Rig, value: u64) {
    (0..2 * 4096 + 300).for_each(|line| rig.store(LineAddr(line), value).unwrap());
}

#[test]
fn a_line_that_the_helper_has_written_is_checked_like_any_other() {
    let (rig, line) = (rig(config(None), Help::Always), LineAddr(4000));
    write_many(&rig, 1);
    rig.engine.fence().unwrap();
    rig.write_dram(LAYOUT.ciphertext(line), &[0; 8]);
    assert_eq!(rig.load(line), Err(Stop::Violation { address: line.address(), cause: Cause::Mac }));
}

/// Otherwise the helper would encrypt a freed line under the page's next upper version.
#[test]
fn a_free_waits_for_the_helper_and_a_load_need_not() {
    let rig = rig(config(None), Help::Always);
    for round in 1..=20 {
        rig.engine.flush().unwrap();
        write_many(&rig, round);
        assert_eq!(rig.load(LineAddr(3500)), Ok(round));
        rig.ring_only(UV_UPDATE | RESET, Pfn(48), 0).unwrap();
        let page = || rig.read_dram(LAYOUT.ciphertext(Pfn(48).line(0)), 4096);
        let at_the_free = page();
        rig.engine.fence().unwrap();
        assert!(at_the_free == page() && rig.report().engine.unseen_writes == 0);
    }
}
