//! Accesses for a run of which only the counts are left: each kind of event evenly spread, at
//! scattered addresses.

use toleo_abi::{Format, LINES_PER_PAGE};
use toleo_journal::Demand;
use toleo_stats::Counts;
use toleo_timing::{Fill, Kind};

use crate::sample::{Sample, mix};

/// Lines of 16 GiB, over which each part's accesses are scattered.
pub(crate) const PART_LINES: u64 = 1 << 28;
const MAX_ACCESSES: u64 = 1 << 15;

/// How many of `events` fall to the one with this index among `among`.
fn share(events: u64, index: u64, among: u64) -> u64 {
    let before = |index: u64| u128::from(events) * u128::from(index) / u128::from(among.max(1));
    (before(index + 1) - before(index)).min(u8::MAX.into()) as u64
}

/// Adds a part's access with this index, and what goes with it.
fn add(sample: &mut Sample, counts: &Counts, first_line: u64, index: u64) {
    let (all, line) = (counts.fills + counts.write_backs, first_line + mix(index) % PART_LINES);
    let fill = (u128::from(counts.fills) * u128::from(index) / u128::from(all)) as u64;
    if share(counts.fills, index, all) == 0 {
        sample.add(line, Kind::WriteBack);
    } else {
        let of_fill = |events| share(events, fill, counts.fills);
        // The formats and the depths take turns among the fills that miss.
        let turn =
            |events: u64| (u128::from(events) * u128::from(fill) / u128::from(counts.fills)) as u64;
        let (misses, place) =
            (counts.version_misses, mix(turn(counts.reads())) % counts.reads().max(1));
        let format = [Format::Flat, Format::Uneven, Format::Full]
            [usize::from(place >= misses.flat) + usize::from(place >= misses.flat + misses.uneven)];
        let depth =
            share(counts.tree_fill_reads, turn(counts.tree_fill_misses), counts.tree_fill_misses);
        let (misses_mac, misses_versions) =
            (of_fill(counts.mac_fill_misses) > 0, of_fill(counts.reads()).min(1) as u32);
        let nodes = (of_fill(counts.tree_fill_misses).min(1) * depth) as u8;
        let (is_streamed, demand) = (false, Demand::default());
        sample.add(
            line,
            Kind::Fill(Fill { misses_mac, misses_versions, format, nodes, is_streamed, demand }),
        );
    }
    for (events, kind) in [
        (counts.mac_misses.saturating_sub(counts.mac_fill_misses), Kind::Mac { is_write: false }),
        (counts.mac_write_backs, Kind::Mac { is_write: true }),
        (
            counts.tree_reads.saturating_sub(counts.tree_fill_reads),
            Kind::Node { level: 0, is_write: false },
        ),
        (counts.tree_writes, Kind::Node { level: 0, is_write: true }),
        (counts.resets, Kind::Downgrade { has_data: false }),
        (counts.reencryptions, Kind::Downgrade { has_data: true }),
    ] {
        for repeat in 0..share(events, index, all) {
            let page = mix(mix(index) + events + repeat) % PART_LINES / LINES_PER_PAGE as u64;
            sample.add(first_line + page * LINES_PER_PAGE as u64, kind);
        }
    }
}

/// The second part lies [`PART_LINES`] above the first.
pub(crate) fn sample(parts: [&Counts; 2], instructions: Option<u64>) -> Sample {
    let [first, second] = parts.map(|part| part.fills + part.write_backs);
    let (all, mut done, mut sample) = (first + second, [0; 2], Sample::new(2 * MAX_ACCESSES, 1));
    for index in 0..all.min(MAX_ACCESSES) {
        let before = |index: u64| {
            (u128::from(instructions.unwrap_or(0)) * u128::from(index) / u128::from(all)) as u64
        };
        sample.count(before(index + 1) - before(index));
        let part = share(second, index, all) as usize;
        add(&mut sample, parts[part], part as u64 * PART_LINES, done[part]);
        done[part] += 1;
    }
    sample
}
