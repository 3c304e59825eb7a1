//! Blocks of the shared pool change hands.

use toleo_abi::pool::{BLOCK_PAGES, MAX_BLOCKS};
use toleo_abi::{HOST_PAGES, Pfn};

use super::Store;
use crate::shared::SharedPool;
use crate::{ConfigError, HostId};

#[doc(hidden)]
impl Store {
    /// Gives a store that has no hosts yet a shared pool, of up to [`MAX_BLOCKS`].
    pub fn add_shared_pool(&mut self, blocks: usize) -> Result<(), ConfigError> {
        self.shared = SharedPool::new(blocks.min(MAX_BLOCKS))?;
        Ok(())
    }

    /// Makes the pool that [`Self::set_pool`] has named the shared one. False if there is none, or
    /// if the host has touched a page already.
    pub fn share_pool(&mut self, host: HostId) -> bool {
        let pages = self.shared.owners.len() as u64 * BLOCK_PAGES;
        let partition = self.partition_mut(host);
        let fits = pages > 0 && partition.pool_start.0 <= HOST_PAGES - pages;
        if fits && partition.is_untouched() {
            partition.shared_start = partition.pool_start;
        }
        self.shared_start(host).is_some()
    }

    /// Where a host has the shared pool.
    pub fn shared_start(&self, host: HostId) -> Option<Pfn> {
        Some(self.partition(host).shared_start).filter(|it| it.0 < HOST_PAGES)
    }

    /// Each block's owner.
    pub fn owners(&self) -> &[Option<HostId>] {
        &self.shared.owners
    }

    /// The blocks that have this owner, or none.
    pub fn blocks_of(&self, owner: Option<HostId>) -> impl Iterator<Item = usize> {
        self.owners().iter().enumerate().filter(move |it| *it.1 == owner).map(|it| it.0)
    }

    /// Gives a host so many free blocks. If there are fewer, it gets none and this is false.
    pub fn take_blocks(&mut self, host: HostId, count: usize) -> bool {
        let free = Vec::from_iter(self.blocks_of(None).take(count));
        let is_granted = free.len() == count && self.shared_start(host).is_some();
        if is_granted {
            free.into_iter().for_each(|block| self.shared.owners[block] = Some(host));
        }
        is_granted
    }

    /// Takes a block from its owner. Its entries become flat and untouched, so that each page draws
    /// a new base for its next owner. False if the block is not that host's.
    pub fn give_block(&mut self, host: HostId, block: usize) -> bool {
        if self.owners().get(block) != Some(&Some(host)) {
            return false;
        }
        let start = self.partition(host).shared_start;
        for place in (0..BLOCK_PAGES).map(|page| Pfn(block as u64 * BLOCK_PAGES + page)) {
            if self.shared.flat.get(place).is_some() {
                let pfn = Pfn(start.0 + place.0);
                self.flatten(host, pfn);
                self.shared.flat.clear(place);
                self.partition_mut(host).count(pfn, |it| it.flat -= 1);
            }
        }
        self.shared.owners[block] = None;
        true
    }
}
