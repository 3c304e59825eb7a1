//! A hash table with chains, in this process. A look-up waits for each link before it takes the next.

use std::path::Path;

use anyhow::{Context, Result};

use super::load::{Load, Operation, Size, first_stamp, tally};
use super::store::Store;
use crate::checksum::mix;

/// The link that ends a chain.
const END: u32 = u32::MAX;

/// Its key and its stamp share a line of the cache. An operation touches only that one.
#[repr(C, align(256))]
struct Record {
    key: u32,
    next: u32,
    stamp: u64,
}

pub struct Table {
    /// The first record of each chain. Their number is a power of two.
    chains: Vec<u32>,
    /// In the order of their loading.
    records: Vec<Record>,
}

impl Table {
    fn chain_of(&self, key: u32) -> usize {
        mix(key.into()) as usize & (self.chains.len() - 1)
    }

    fn find(&mut self, key: u32) -> Result<&mut Record> {
        let mut place = self.chains[self.chain_of(key)] as usize;
        while let Some(other) = self.records.get(place).filter(|record| record.key != key) {
            place = other.next as usize;
        }
        self.records.get_mut(place).context("a key is missing")
    }
}

impl Store for Table {
    const IS_SERIAL: bool = true;
    const FULL: Size = Size { keys: 64 << 10, operations: 360_000 };
    const QUICK: Size = Size { keys: 16 << 10, operations: 150_000 };

    fn filled(keys: u32, _: Option<&Path>) -> Result<Self> {
        let chains = vec![END; (2 * keys as usize).next_power_of_two()];
        let mut table = Self { chains, records: Vec::with_capacity(keys as usize) };
        for key in 0..keys {
            let chain = table.chain_of(key);
            let next = std::mem::replace(&mut table.chains[chain], key);
            table.records.push(Record { key, next, stamp: first_stamp(key) });
        }
        Ok(table)
    }

    fn serve(&mut self, load: &mut Load, operations: usize, mut sum: u64) -> Result<u64> {
        for _ in 0..operations {
            match load.draw(sum) {
                Operation::Read { key } => sum = tally(sum, self.find(key)?.stamp),
                Operation::Write { key, stamp } => self.find(key)?.stamp = stamp,
            }
        }
        Ok(sum)
    }

    fn spin(&mut self) -> Result<()> {
        (0..100_000).for_each(|step| _ = std::hint::black_box(step));
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(size_of_val(&self.chains[..]) + size_of_val(&self.records[..]))
    }

    fn server(&self) -> Option<u32> {
        None
    }
}
