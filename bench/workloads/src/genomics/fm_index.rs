//! An FM-index with one cache line for each 64 rows, as in BWA-MEM2.

use std::ops::Range;

/// A sort key is a suffix's first bases, the base before it and its position, in these widths.
const PREFIX_BITS: u32 = 38;
const POSITION_BITS: u32 = 24;
/// Suffixes are sorted in 2^`PARTITION_BITS` groups, each of which fits in the cache.
const PARTITION_BITS: u32 = 10;

/// 64 rows of the Burrows-Wheeler transform.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Block {
    /// For each base, how often it occurs in earlier blocks and where it occurs in this one.
    bases: [(u64, u64); 4],
}

pub struct FmIndex {
    blocks: Vec<Block>,
    /// The first row whose suffix starts with each base.
    starts: [usize; 4],
    /// Row 0 is the empty suffix.
    suffix_array: Vec<u32>,
}

fn position(key: u64) -> usize {
    (key % (1 << POSITION_BITS)) as usize
}

/// Visits every suffix of `text` in order, with its position and the base before it.
fn sort_suffixes(text: &[u8], mut visit: impl FnMut(usize, Option<u8>)) {
    let mut partitions: Vec<Vec<u64>> = (0..1 << PARTITION_BITS)
        .map(|_| Vec::with_capacity((text.len() * 5 / 4) >> PARTITION_BITS))
        .collect();
    let mut prefix = 0;
    for (at, &base) in text.iter().enumerate().rev() {
        prefix = (prefix >> 2) | (u64::from(base) << (PREFIX_BITS - 2));
        let before = u64::from(text[at.saturating_sub(1)]);
        let key = (((prefix << 2) | before) << POSITION_BITS) | at as u64;
        partitions[(prefix >> (PREFIX_BITS - PARTITION_BITS)) as usize].push(key);
    }
    visit(text.len(), text.last().copied());
    for mut keys in partitions {
        keys.sort_unstable();
        for tied in keys.chunk_by_mut(|a, b| (a ^ b) >> (u64::BITS - PREFIX_BITS) == 0) {
            tied.sort_unstable_by_key(|&key| &text[position(key)..]);
            for &mut key in tied {
                let before = (key >> POSITION_BITS) as u8 % 4;
                visit(position(key), (position(key) > 0).then_some(before));
            }
        }
    }
}

impl FmIndex {
    pub fn new(text: &[u8]) -> Self {
        assert!(text.len() <= 1 << POSITION_BITS);
        let rows = text.len() + 1;
        let mut blocks = vec![Block::default(); rows / 64 + 1];
        let mut suffix_array = Vec::with_capacity(rows);
        sort_suffixes(text, |position, before| {
            let row = suffix_array.len();
            if let Some(base) = before {
                blocks[row / 64].bases[usize::from(base)].1 |= 1 << (row % 64);
            }
            suffix_array.push(position as u32);
        });
        let mut totals = [0; 4];
        for block in &mut blocks {
            for ((earlier, here), total) in block.bases.iter_mut().zip(&mut totals) {
                *earlier = *total;
                *total += u64::from(here.count_ones());
            }
        }
        let starts = [0, 1, 2, 3].map(|base| 1 + totals[..base].iter().sum::<u64>() as usize);
        Self { blocks, starts, suffix_array }
    }

    /// The rows that match the empty pattern.
    pub fn all_rows(&self) -> Range<usize> {
        0..self.suffix_array.len()
    }

    /// Given the rows of a pattern, returns those of `base` followed by the pattern.
    pub fn extend(&self, rows: &Range<usize>, base: u8) -> Range<usize> {
        let last_to_first = |row: usize| {
            let (earlier, here) = self.blocks[row / 64].bases[usize::from(base)];
            let within = (here & ((1 << (row % 64)) - 1)).count_ones();
            self.starts[usize::from(base)] + earlier as usize + within as usize
        };
        last_to_first(rows.start)..last_to_first(rows.end)
    }

    /// Where the suffix of `row` starts in the text.
    pub fn locate(&self, row: usize) -> Option<usize> {
        self.suffix_array.get(row).map(|&position| position as usize)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.blocks) + size_of_val(&*self.suffix_array)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::genomics::dna;
    use crate::workload::Setting;

    #[test]
    fn the_index_finds_what_a_scan_finds() {
        let mut text = dna::sequence(100, &mut Setting::new(1, None).random).repeat(3);
        text.extend([0; 19]);
        let index = FmIndex::new(&text);
        assert!(index.suffix_array.is_sorted_by_key(|&at| &text[at as usize..]));
        for pattern in [1, 3, 30].into_iter().flat_map(|length| text.windows(length)) {
            let rows = pattern.iter().rfold(index.all_rows(), |rows, &b| index.extend(&rows, b));
            let mut found: Vec<_> = rows.filter_map(|row| index.locate(row)).collect();
            found.sort_unstable();
            let scanned = (0..text.len()).filter(|&at| text[at..].starts_with(pattern));
            assert_eq!(found, scanned.collect::<Vec<_>>());
        }
    }
}
