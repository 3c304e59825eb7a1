//! A page that is opened ahead is checked as any other: at each line's own fill, and only then.

use toleo_abi::doorbell::REKEY;
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::Cause;

use crate::rig::{LAYOUT, Rig, config};
use crate::tampering::{flip, restore, save, violation};

const PAGE: Pfn = Pfn(5);
const LINE: LineAddr = PAGE.line(30);
/// The first lines of a stream that goes up, and of one that goes down.
const ENTRANCES: [[usize; 2]; 2] = [[0, 1], [63, 62]];

fn written() -> Rig {
    let rig = Rig::new(config(None));
    (0..64).for_each(|line| rig.store(PAGE.line(line), 1).unwrap());
    rig.engine.flush().unwrap();
    rig
}

fn enter(rig: &Rig, entrance: [usize; 2]) {
    assert_eq!(entrance.map(|line| rig.load(PAGE.line(line))), [Ok(1), Ok(1)]);
}

#[test]
fn a_change_counts_if_it_is_there_at_the_fill_whatever_was_there_when_the_stream_came() {
    for offset in [LAYOUT.ciphertext(LINE), LAYOUT.mac(LINE), LAYOUT.upper_version(LINE)] {
        for entrance in ENTRANCES {
            for [before, between] in [[false, false], [false, true], [true, false], [true, true]] {
                let rig = written();
                before.then(|| flip(&rig, offset, 3));
                enter(&rig, entrance);
                between.then(|| flip(&rig, offset, 3));
                let expected = if before == between { Ok(1) } else { violation(LINE, Cause::Mac) };
                assert_eq!(rig.load(LINE), expected);
                assert_eq!(rig.engine.report().engine.unseen_writes, 0);
            }
        }
    }
}

#[test]
fn a_changed_line_that_is_never_fetched_raises_nothing() {
    let rig = written();
    flip(&rig, LAYOUT.ciphertext(LINE), 0);
    let others = (0..64).map(|line| PAGE.line(line)).filter(|&line| line != LINE);
    others.for_each(|line| assert_eq!(rig.load(line), Ok(1)));
    assert_eq!(rig.report().engine.violations, 0);
}

#[test]
fn the_very_bytes_that_were_opened_ahead_are_a_replay_once_the_version_has_moved() {
    for rekeys in [false, true] {
        let rig = written();
        enter(&rig, ENTRANCES[0]);
        let saved = save(&rig, LINE);
        if rekeys {
            rig.ring(REKEY, PAGE, 0).unwrap()
        } else {
            rig.write_back(LINE, 1)
        }
        restore(&rig, &saved);
        assert_eq!(rig.load(LINE), violation(LINE, Cause::Mac));
    }
}

#[test]
fn more_streams_than_can_be_followed_read_their_own_pages() {
    let (rig, lines) =
        (Rig::new(config(None)), (0..64).flat_map(|i| (0..40).map(move |pfn| Pfn(pfn).line(i))));
    lines.clone().for_each(|line| rig.store(line, line.0).unwrap());
    rig.engine.flush().unwrap();
    lines.for_each(|line| assert_eq!(rig.load(line), Ok(line.0)));
    assert_eq!(rig.report().engine.unseen_writes, 0);
}
