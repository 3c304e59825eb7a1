//! The pool is protected like local RAM, and counted apart.

use std::os::unix::fs::{FileExt, MetadataExt};

use toleo_abi::doorbell::{REKEY, RELEASE, RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Attack, ByFormat, Cause, DramLayout, Injection, Stop, Tier};

use crate::rig::{LAYOUT, PAGES, POOLED, Rig, config};

const FIRST: Pfn = Pfn::containing(0x1_1000_0000);
const LOCAL: LineAddr = Pfn(5).line(9);
/// At the same offset in its tier.
const POOL: LineAddr = Pfn(FIRST.0 + 5).line(9);

#[test]
fn the_local_part_of_the_file_stays_and_the_pools_follows_it() {
    let size = PAGES as usize * 4096;
    let offsets = |layout: DramLayout, line| [layout.ciphertext(line), layout.mac(line)];
    assert_eq!(offsets(POOLED, LOCAL), offsets(LAYOUT, LOCAL));
    assert_eq!(offsets(POOLED, POOL), offsets(LAYOUT, LOCAL).map(|it| it + size + size / 8));
    assert_eq!(POOLED.file_size() as usize, 4096 + 2 * (size + size / 8));
    let words = [2, size as u64, size as u64, FIRST.address()].map(u64::to_le_bytes);
    assert_eq!(POOLED.header(), [b"TOLEODRM", words.as_flattened()].concat());

    let rig = Rig::with_pool(config(None));
    rig.write_dram(0, &POOLED.header());
    assert_eq!(DramLayout::of_file(&rig.dram).unwrap().0.pool(), POOLED.0.pool());
}

#[test]
fn a_line_that_is_moved_to_the_other_tier_with_its_mac_block_trips() {
    for (from, to) in [(LOCAL, POOL), (POOL, LOCAL)] {
        let rig = Rig::with_pool(config(None));
        [from, to].into_iter().for_each(|line| rig.write_back(line, 1));
        for offset in [DramLayout::ciphertext, DramLayout::mac_block] {
            rig.write_dram(offset(POOLED, to), &rig.read_dram(offset(POOLED, from), 64));
        }
        assert_eq!(rig.load(from), Ok(1));
        assert_eq!(rig.load(to), Err(Stop::Violation { address: to.address(), cause: Cause::Mac }));
    }
}

#[test]
fn an_attack_strikes_the_tier_that_it_is_aimed_at() {
    for (aim, struck) in [(Tier::Local, LOCAL), (Tier::Pool, POOL)] {
        for attack in [Attack::Data, Attack::Swap, Attack::Replay] {
            let rig = Rig::with_pool(config(None));
            rig.engine.inject_in(Injection { attack, seed: 1, marker: None }, Some(aim));
            let stop = (0..300).flat_map(|value| [LOCAL, POOL].map(|line| (line, value))).find_map(
                |(line, value)| rig.store(line, value).and_then(|()| rig.engine.flush()).err(),
            );
            assert_eq!(
                stop,
                Some(Stop::Violation { address: struck.address(), cause: Cause::Mac })
            );
        }
    }
}

#[test]
fn each_tier_has_its_own_figures() {
    let rig = Rig::with_pool(config(None));
    rig.write_back(LOCAL, 1);
    for line in [POOL, POOL, POOL, FIRST.line(0), Pfn(FIRST.0 + PAGES - 1).line(63)] {
        rig.write_back(line, 2);
    }
    rig.ring(UV_UPDATE | RESET, FIRST, 1).and_then(|()| rig.ring(REKEY, LOCAL.pfn(), 0)).unwrap();
    let tiers = rig.report().tiers;
    let counts = [tiers.local, tiers.pool].map(|it| {
        [
            it.fills,
            it.write_backs,
            it.updates,
            it.version_hits,
            it.resets,
            it.rekeys,
            it.pages_in_use,
        ]
    });
    assert_eq!(counts, [[1, 1, 1, 0, 0, 1, 1], [5, 5, 5, 2, 2, 0, 2]]);
    assert_eq!(tiers.local.pages, ByFormat { flat: 1, uneven: 0, full: 0 });
    assert_eq!(tiers.pool.pages, ByFormat { flat: 2, uneven: 1, full: 0 });
    assert_eq!(rig.expect_intact(), 3);
}

#[test]
fn a_released_frame_reads_as_zeros_and_keeps_what_was_stored_since_its_free() {
    let (rig, other) = (Rig::with_pool(config(None)), POOL.pfn().line(0));
    rig.write_back(POOL, 1);
    rig.ring(UV_UPDATE | RESET, POOL.pfn(), 1).unwrap();
    rig.write_back(other, 2);
    rig.ring(RELEASE, POOL.pfn(), 0).unwrap();
    assert_eq!([POOL, other].map(|line| rig.load(line)), [Ok(0), Ok(2)]);
    let address = Pfn(POOL.pfn().0 + 1).address();
    assert_eq!(
        rig.load(LineAddr::containing(address)),
        Err(Stop::Violation { address, cause: Cause::Freed })
    );
}

#[test]
fn a_free_wipes_what_dma_wrote_and_takes_no_memory_for_the_rest() {
    let (rig, mut byte) = (Rig::with_pool(config(None)), [1]);
    rig.ram.write_all_at(&byte, rig.offset(POOL)).unwrap();
    let blocks = rig.ram.metadata().unwrap().blocks();
    rig.ring(UV_UPDATE | RESET, FIRST, 10).unwrap();
    rig.ram.read_exact_at(&mut byte, rig.offset(POOL)).unwrap();
    assert_eq!((byte, rig.ram.metadata().unwrap().blocks()), ([0], blocks));
}
