//! Redis as the store, behind a client that sends its requests in batches.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::load::{Load, Operation, Size, first_stamp, tally};
use super::store::Store;
use crate::databases::{Protocol, Redis, exchange};
use crate::programs::child::Program;

/// A value is its stamp, over and over.
const VALUE_BYTES: usize = 256;
/// What stands before and after a value in a reply.
const AROUND: (&[u8], &[u8]) = (b"$256\r\n", b"\r\n");
/// Requests in flight.
const PIPELINE: usize = 32;

pub struct RedisStore {
    server: Program,
    request: Vec<u8>,
}

impl RedisStore {
    fn send(&mut self, batch: &[Operation], mut sum: u64) -> Result<u64> {
        for &operation in batch {
            match operation {
                Operation::Read { key } => Redis::get(&mut self.request, &key.to_string()),
                Operation::Write { key, stamp } => {
                    let value = [stamp.to_le_bytes(); VALUE_BYTES / 8];
                    Redis::set(&mut self.request, &key.to_string(), value.as_flattened());
                }
            }
        }
        let reply = exchange::<Redis>(&mut self.server, &mut self.request)?;
        let mut rest = &reply[..];
        let mut take = |operation: &Operation| {
            if let Operation::Write { .. } = operation {
                rest = rest.strip_prefix(Redis::STORED)?;
            } else {
                let (value, after) = rest.strip_prefix(AROUND.0)?.split_at_checked(VALUE_BYTES)?;
                sum = tally(sum, u64::from_le_bytes(*value.last_chunk()?));
                rest = after.strip_prefix(AROUND.1)?;
            }
            Some(())
        };
        let taken = batch.iter().try_for_each(&mut take);
        taken.with_context(|| format!("a request was refused: {}", rest.escape_ascii()))?;
        ensure!(rest.is_empty(), "it answered more than was asked: {}", rest.escape_ascii());
        Ok(sum)
    }
}

impl Store for RedisStore {
    const IS_SERIAL: bool = false;
    const FULL: Size = Size { keys: 16 << 10, operations: 9600 };
    const QUICK: Size = Size { keys: 4 << 10, operations: 4800 };

    fn filled(keys: u32, toolbox: Option<&Path>) -> Result<Self> {
        let server = Program::server(Redis::PROGRAM, Redis::ARGUMENTS, toolbox)?;
        let mut store = Self { server, request: Vec::new() };
        let writes = (0..keys).map(|key| Operation::Write { key, stamp: first_stamp(key) });
        for batch in Vec::from_iter(writes).chunks(PIPELINE) {
            store.send(batch, 0)?;
        }
        Ok(store)
    }

    fn serve(&mut self, load: &mut Load, operations: usize, mut sum: u64) -> Result<u64> {
        for done in (0..operations).step_by(PIPELINE) {
            let batch =
                Vec::from_iter((done..operations.min(done + PIPELINE)).map(|_| load.draw(sum)));
            sum = self.send(&batch, sum)?;
        }
        Ok(sum)
    }

    fn spin(&mut self) -> Result<()> {
        self.request.extend_from_slice(b"EVAL 'for step = 1, 50000 do end' 0\r\n");
        exchange::<Redis>(&mut self.server, &mut self.request).map(drop)
    }

    fn footprint_bytes(&self) -> Result<usize> {
        self.server.resident_bytes()
    }

    fn server(&self) -> Option<u32> {
        Some(self.server.id())
    }
}
