//! Changes to DRAM are caught by the MAC, and changes to RAM never are.

use std::collections::HashSet;
use std::os::unix::fs::FileExt;

use toleo_abi::doorbell::{REKEY, RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Cause, Stop};

use crate::rig::{LAYOUT, Rig, config};

const PAGE: Pfn = Pfn(5);
const LINE: LineAddr = PAGE.line(9);

pub fn violation<T>(line: LineAddr, cause: Cause) -> Result<T, Stop> {
    Err(Stop::Violation { address: line.address(), cause })
}

/// A line's ciphertext and its whole MAC block.
pub fn save(rig: &Rig, line: LineAddr) -> [(usize, Vec<u8>); 2] {
    [LAYOUT.ciphertext(line), LAYOUT.mac_block(line)]
        .map(|offset| (offset, rig.read_dram(offset, 64)))
}

pub fn restore(rig: &Rig, saved: &[(usize, Vec<u8>)]) {
    saved.iter().for_each(|(offset, bytes)| rig.write_dram(*offset, bytes));
}

pub fn flip(rig: &Rig, offset: usize, bit: usize) {
    rig.write_dram(offset + bit / 8, &[rig.read_dram(offset + bit / 8, 1)[0] ^ 1 << (bit % 8)]);
}

#[test]
fn any_bit_of_the_data_the_mac_or_the_upper_version() {
    for (offset, bits) in
        [(LAYOUT.ciphertext(LINE), 512), (LAYOUT.mac(LINE), 56), (LAYOUT.upper_version(LINE), 37)]
    {
        for bit in 0..bits {
            let rig = Rig::new(config(None));
            rig.write_back(LINE, 1);
            flip(&rig, offset, bit);
            assert_eq!(rig.load(LINE), violation(LINE, Cause::Mac));
        }
    }
}

#[test]
fn a_moved_line_and_a_zeroed_one() {
    let other = PAGE.line(10);
    for zeroed in [false, true] {
        let rig = Rig::new(config(None));
        rig.write_back(LINE, 1);
        rig.write_back(other, 1);
        for (from, to, length) in [
            (LAYOUT.ciphertext(other), LAYOUT.ciphertext(LINE), 64),
            (LAYOUT.mac(other), LAYOUT.mac(LINE), 7),
        ] {
            rig.write_dram(to, &if zeroed { vec![0; length] } else { rig.read_dram(from, length) });
        }
        assert_eq!(rig.load(other), Ok(1));
        assert_eq!(rig.store(LINE, 2), violation(LINE, Cause::Mac));
        assert_eq!(
            (rig.load(PAGE.line(0)), rig.engine.report().engine.violations),
            (violation(LINE, Cause::Mac), 1)
        );
    }
}

/// The content never changes, so no comparison with RAM could tell.
#[test]
fn a_replay_in_every_format_and_across_every_downgrade() {
    for (writes, actions) in
        [(0, 0), (2, 0), (130, 0), (0, REKEY), (130, REKEY), (0, UV_UPDATE | RESET), (0, RESET)]
    {
        for replay in [false, true] {
            let rig = Rig::new(config(None));
            (0..writes).for_each(|_| rig.write_back(PAGE.line(40), 1));
            rig.write_back(LINE, 1);
            let saved = save(&rig, LINE);
            rig.ring(actions, PAGE, 0).unwrap();
            rig.write_back(LINE, 1);
            if replay {
                restore(&rig, &saved);
            }
            assert_eq!(rig.load(LINE), if replay { violation(LINE, Cause::Mac) } else { Ok(1) });
        }
    }
}

#[test]
fn reencryption_does_not_launder_a_tampered_line() {
    for by_chance in [false, true] {
        let rig = Rig::new(config(by_chance.then_some(0)));
        rig.write_back(LINE, 1);
        flip(&rig, LAYOUT.ciphertext(LINE), 0);
        let reset = if by_chance {
            rig.store(PAGE.line(0), 1).and_then(|()| rig.engine.flush())
        } else {
            rig.ring(REKEY, PAGE, 0)
        };
        assert_eq!(reset, violation(LINE, Cause::MacAtReencryption));
    }
}

/// Equal content under an equal nonce would give equal ciphertext.
#[test]
fn no_nonce_is_used_twice() {
    let rig = Rig::new(config(Some(7)));
    let mut seen = HashSet::new();
    for round in 0..5000 {
        rig.write_back(LINE, 1);
        assert!(seen.insert(rig.read_dram(LAYOUT.ciphertext(LINE), 64)));
        if round % 300 == 0 {
            rig.ring([REKEY, UV_UPDATE, RESET, UV_UPDATE | RESET][round / 300 % 4], PAGE, 0)
                .unwrap();
        }
    }
    assert!(rig.report().device.peak_full > 0);
}

#[test]
fn what_the_boot_wrote_is_protected_from_the_start() {
    let rig = Rig::before_start(config(None));
    rig.ram.write_all_at(b"booted", LINE.address()).unwrap();
    rig.ring(UV_UPDATE | RESET, PAGE, 0).unwrap();
    rig.engine.start().unwrap();
    assert_eq!(rig.expect_intact(), 1);
    flip(&rig, LAYOUT.ciphertext(LINE), 0);
    assert_eq!(rig.load(LINE), violation(LINE, Cause::Mac));
}

#[test]
fn a_change_that_no_store_reported_is_taken_in_as_a_write() {
    let rig = Rig::new(config(None));
    let (unwritten, freed) = (PAGE.line(0), Pfn(6).line(0));
    rig.write_back(LINE, 1);
    rig.ring(UV_UPDATE | RESET, freed.pfn(), 0).unwrap();
    for line in [LINE, unwritten, freed] {
        rig.ram.write_all_at(&[2], line.address()).unwrap();
    }
    assert_eq!(rig.engine.verify().unwrap().unwrap().differing_lines, 3);
    assert_eq!([LINE, unwritten, freed].map(|line| rig.load(line)), [Ok(2), Ok(2), Ok(2)]);
    assert_eq!((rig.report().engine.unseen_writes, rig.expect_intact()), (3, 3));
}
