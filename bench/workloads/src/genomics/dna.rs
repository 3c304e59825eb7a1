//! Generated DNA. A base is a byte from 0 to 3.

use rand::{Rng, RngExt};

use crate::workload::Random;

pub fn fill(bases: &mut [u8], random: &mut Random) {
    for chunk in bases.chunks_mut(8) {
        let word = (random.next_u64() & 0x0303_0303_0303_0303).to_le_bytes();
        match chunk.first_chunk_mut() {
            Some(whole) => *whole = word,
            None => chunk.copy_from_slice(&word[..chunk.len()]),
        }
    }
}

pub fn sequence(length: usize, random: &mut Random) -> Vec<u8> {
    let mut bases = vec![0; length];
    fill(&mut bases, random);
    bases
}

/// Changes up to `most` bases into others, and returns an upper bound of how many.
pub fn substitute(bases: &mut [u8], most: usize, random: &mut Random) -> usize {
    let count = random.random_range(0..=most);
    for _ in 0..count {
        bases[random.random_range(0..bases.len())] ^= random.random_range(1..4_u8);
    }
    count
}
