//! Flushes, stores that pass the cache by, and atomic instructions.

use std::os::unix::fs::FileExt;

use toleo_abi::doorbell::{RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Access, Cause, Flush, Stop};

use crate::rig::{LAYOUT, Rig, config};

const LINE: LineAddr = Pfn(5).line(9);

fn traffic(rig: &Rig) -> [u64; 2] {
    let engine = rig.report().engine;
    [engine.fills, engine.write_backs]
}

#[test]
fn a_flush_writes_back_only_a_dirty_line_and_may_keep_it() {
    for (flush, fills) in [(Flush::Evict, 10), (Flush::Keep, 1)] {
        for all in [false, true] {
            let rig = Rig::new(config(None));
            for value in 0..20 {
                if value % 2 == 0 {
                    rig.store(LINE, value).unwrap();
                }
                match all {
                    true => rig.engine.flush_all(flush).unwrap(),
                    false => rig.engine.flush_line(LINE.address() + 63, flush).unwrap(),
                }
            }
            assert_eq!((traffic(&rig), rig.expect_intact()), ([fills, 10], 1));
        }
    }
}

#[test]
fn a_flushed_line_is_in_dram_after_the_fence() {
    let rig = Rig::new(config(None));
    rig.report();
    rig.store(LINE, 1).and_then(|()| rig.engine.flush_line(LINE.address(), Flush::Keep)).unwrap();
    rig.engine.fence().unwrap();
    assert_ne!(rig.read_dram(LAYOUT.ciphertext(LINE), 64), [0; 64]);
}

#[test]
fn a_streamed_line_is_fetched_only_if_some_of_it_is_missing() {
    let rig = Rig::new(config(None));
    let stream = |value: u64, is_whole| {
        rig.ram.write_all_at(&value.to_le_bytes(), LINE.address()).unwrap();
        let was_cached = rig.engine.begin_stream(LINE)?;
        rig.engine.end_stream(LINE, is_whole || was_cached).and_then(|()| rig.engine.fence())
    };
    stream(1, true).and_then(|()| rig.ring(UV_UPDATE | RESET, LINE.pfn(), 0)).unwrap();
    stream(2, true).unwrap();
    assert_eq!((traffic(&rig), rig.load(LINE)), ([0, 2], Ok(2)));
    stream(3, false).and_then(|()| stream(4, false)).unwrap();
    assert_eq!((traffic(&rig), rig.expect_intact()), ([2, 4], 1));
    rig.write_dram(LAYOUT.ciphertext(LINE), &[0; 64]);
    assert_eq!(
        stream(5, false),
        Err(Stop::Violation { address: LINE.address(), cause: Cause::Mac })
    );
}

#[test]
fn an_atomic_instruction_is_a_store_but_cannot_load_a_freed_line() {
    let (rig, address) = (Rig::new(config(None)), LINE.address() + 24);
    let exchange = || {
        rig.ram.write_all_at(&[7], address).unwrap();
        rig.access(address, Access::ExchangeOfZeros)
    };
    exchange().unwrap();
    assert_eq!((rig.report().engine.unseen_writes, rig.expect_intact()), (0, 1));
    rig.ring(UV_UPDATE | RESET, LINE.pfn(), 0).unwrap();
    assert_eq!(exchange(), Err(Stop::Violation { address, cause: Cause::Freed }));
}
