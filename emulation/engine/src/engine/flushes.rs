//! Lines that leave the LLC, or pass it by, because an instruction says so.

use toleo_abi::LineAddr;

use super::{Engine, Shards, each};
use crate::protection::Protection;
use crate::{Access, Flush, Stop};

impl Engine {
    /// Writes back the line at an address if it is dirty. It reaches DRAM by [`Self::fence`].
    pub fn flush_line(&self, address: u64, flush: Flush) -> Result<(), Stop> {
        let line = LineAddr::containing(address);
        self.run(line.pfn(), |shard| {
            let dirty = self.llc.find(line).and_then(|place| self.llc.flush(place, flush));
            dirty.map_or(Ok(()), |line| shard.write_back(line))
        })
    }

    /// Writes back and empties the whole LLC.
    pub fn flush(&self) -> Result<(), Stop> {
        self.flush_all(Flush::Evict)
    }

    /// Writes back the whole LLC, and waits for that.
    pub fn flush_all(&self, flush: Flush) -> Result<(), Stop> {
        self.run_all(|shards| self.write_back_all(shards, flush))
    }

    pub(super) fn write_back_all(&self, shards: &mut Shards<'_>, flush: Flush) -> Result<(), Stop> {
        let write_back = |line: LineAddr| shards[self.shard_of(line.pfn())].write_back(line);
        self.llc.flush_all(flush).try_for_each(write_back)?;
        each(shards, Protection::settle)
    }

    /// Waits until every write-back is in DRAM, or is held for want of space.
    pub fn fence(&self) -> Result<(), Stop> {
        self.run_all(|shards| each(shards, Protection::settle))
    }

    /// Non-temporal stores have begun on a line, which takes it out of the LLC. True if it was
    /// there, so that the rest of its bytes need no fill. [`Self::end_stream`] must follow.
    pub fn begin_stream(&self, line: LineAddr) -> Result<bool, Stop> {
        self.run(line.pfn(), |_| {
            Ok(self.llc.find(line).map(|it| self.llc.flush(it, Flush::Evict)).is_some())
        })
    }

    /// Writes such a line to DRAM. Unless it `is_whole`, it is fetched and verified first.
    pub fn end_stream(&self, line: LineAddr, is_whole: bool) -> Result<(), Stop> {
        self.run(line.pfn(), |shard| {
            if !is_whole {
                shard.user_fills += u64::from(self.users.has(line.pfn()));
                shard.fill(line.address(), Access::Store)?;
            } else if let Some(protection) = &mut shard.protection {
                protection.overwrite(line)?;
            }
            shard.write_back(line)
        })
    }
}
