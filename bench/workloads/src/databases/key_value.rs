//! An all-write load on a key-value store, with keys of Gaussian popularity as from memtier.

use std::f64::consts::TAU;
use std::iter;
use std::marker::PhantomData;

use anyhow::{Context, Result, ensure};
use rand::RngExt;

use super::protocol::Protocol;
use crate::checksum::checksum;
use crate::programs::child::Program;
use crate::workload::{Random, Setting, Workload};

const VALUE_BYTES: usize = 512;
/// Requests in flight.
const PIPELINE: usize = 64;
/// One key in this many is read back.
const SAMPLE_STRIDE: usize = 8;
/// Each write's value is a window of one text, which has this many windows.
const DISTINCT_VALUES: usize = 4093;

#[derive(Clone, Copy)]
pub struct Size {
    keys: usize,
    writes: usize,
}

/// The writes to make, from which the store's final content follows.
struct Load {
    keys: usize,
    /// The key of each write.
    writes: Vec<u32>,
    text: Vec<u8>,
}

pub struct KeyValue<P> {
    load: Load,
    server: Program,
    protocol: PhantomData<P>,
}

/// Draws around the middle key with a deviation of a sixth of the range, by Box and Muller.
fn gaussian_key(keys: usize, random: &mut Random) -> u32 {
    loop {
        let radius = (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt();
        let normal = radius * (TAU * random.random::<f64>()).cos();
        let key = (keys as f64 * (0.5 + normal / 6.0)).floor() as i64;
        if let Some(key) = u32::try_from(key).ok().filter(|&key| (key as usize) < keys) {
            return key;
        }
    }
}

fn key_name(key: usize) -> String {
    format!("key-{key}")
}

/// Sends the requests, which it clears, and returns all their replies.
pub fn exchange<P: Protocol>(server: &mut Program, request: &mut Vec<u8>) -> Result<Vec<u8>> {
    request.extend_from_slice(P::PING.0);
    let reply = server.exchange(request, P::PING.1);
    request.clear();
    reply
}

impl Load {
    fn generate(Size { keys, writes }: Size, random: &mut Random) -> Self {
        let writes = iter::repeat_with(|| gaussian_key(keys, random)).take(writes).collect();
        let letters = iter::repeat_with(|| random.random_range(b'a'..=b'z'));
        Self { keys, writes, text: letters.take(DISTINCT_VALUES + VALUE_BYTES).collect() }
    }

    fn value(&self, write: usize) -> &[u8] {
        &self.text[write % DISTINCT_VALUES..][..VALUE_BYTES]
    }

    /// Verifies the number of keys and a sample of them, written or not, through `ask`.
    fn check<P: Protocol>(
        &self,
        mut ask: impl FnMut(&mut Vec<u8>) -> Result<Vec<u8>>,
    ) -> Result<u64> {
        let mut last_writes = vec![None; self.keys];
        for (write, &key) in (0_u32..).zip(&self.writes) {
            last_writes[key as usize] = Some(write);
        }
        let written = last_writes.iter().flatten().count();
        let reply = ask(&mut P::COUNT.to_vec())?;
        let held = P::parse_count(&String::from_utf8_lossy(&reply)).context("it gave no count")?;
        ensure!(held == written, "the store holds {held} keys, not {written}");

        let mut sums = Vec::new();
        for first in (0..self.keys).step_by(PIPELINE * SAMPLE_STRIDE) {
            let (mut request, mut expected) = (Vec::new(), Vec::new());
            for key in (first..self.keys).step_by(SAMPLE_STRIDE).take(PIPELINE) {
                let name = key_name(key);
                P::get(&mut request, &name);
                P::got(&mut expected, &name, last_writes[key].map(|at| self.value(at as usize)));
            }
            let reply = ask(&mut request)?;
            ensure!(reply == expected, "a key from {first} on has a wrong value");
            sums.push(checksum(reply));
        }
        Ok(checksum(sums))
    }
}

impl<P: Protocol> Workload for KeyValue<P> {
    type Size = Size;
    const FULL: Size = Size { keys: 96_000, writes: 96_000 };
    const QUICK: Size = Size { keys: 12_000, writes: 12_000 };

    fn set_up(size: Size, Setting { mut random, toolbox }: Setting) -> Result<Self> {
        let mut server = Program::server(P::PROGRAM, P::ARGUMENTS, toolbox.as_deref())?;
        exchange::<P>(&mut server, &mut Vec::new())?;
        Ok(Self { load: Load::generate(size, &mut random), server, protocol: PhantomData })
    }

    fn run(&mut self) -> Result<()> {
        let mut request = Vec::new();
        for (batch, keys) in self.load.writes.chunks(PIPELINE).enumerate() {
            for (write, &key) in (batch * PIPELINE..).zip(keys) {
                P::set(&mut request, &key_name(key as usize), self.load.value(write));
            }
            let reply = exchange::<P>(&mut self.server, &mut request)?;
            let stored = reply == P::STORED.repeat(keys.len());
            ensure!(stored, "a write was refused: {}", reply.escape_ascii());
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        self.server.resident_bytes()
    }

    fn server(&self) -> Option<u32> {
        Some(self.server.id())
    }

    fn check(&mut self) -> Result<u64> {
        self.load.check::<P>(|request| exchange::<P>(&mut self.server, request))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::databases::Memcached;

    type Store = HashMap<String, Vec<u8>>;

    fn load() -> Load {
        Load::generate(Size { keys: 1200, writes: 6000 }, &mut Setting::new(1, None).random)
    }

    /// Checks a map that took the load and then `change`, and that answers as memcached does.
    fn check(change: fn(&mut Store)) -> Result<u64> {
        let load = load();
        let entry = |(write, &key)| (key_name(key as usize), load.value(write).to_vec());
        let mut store: Store = load.writes.iter().enumerate().map(entry).collect();
        change(&mut store);
        load.check::<Memcached>(|request| {
            let mut reply = Vec::new();
            for line in std::str::from_utf8(request)?.lines() {
                match line.strip_prefix("get ") {
                    Some(key) => Memcached::got(&mut reply, key, store.get(key).map(|v| &v[..])),
                    None => reply.extend(format!("STAT curr_items {}\r\n", store.len()).bytes()),
                }
            }
            Ok(reply)
        })
    }

    #[test]
    fn two_thirds_of_the_writes_go_to_the_middle_third() {
        let middle = load().writes.iter().filter(|key| (400..800).contains(*key)).count();
        assert!((66..71).contains(&(middle / 60)), "{middle}");
    }

    #[test]
    fn only_a_faithful_store_passes_the_check() {
        check(|_| ()).unwrap();
        let lost = check(|store| drop(store.remove("key-601")));
        assert!(lost.unwrap_err().to_string().contains("keys, not"));
        let changed = check(|store| store.get_mut("key-600").unwrap()[100] ^= 1);
        assert!(changed.unwrap_err().to_string().contains("wrong value"));
    }
}
