//! A host takes blocks of the shared pool, and gives them back.
//!
//! The engine hears of a block after the host has got it, and has left it before the host loses it.
//! So an honest engine never names a frame that the store would refuse.

use toleo_abi::pool::Status;

use super::Host;
use crate::lock::lock;

#[doc(hidden)]
impl Host {
    /// This host's view of the pool.
    pub fn pool_status(&self) -> Status {
        self.wait_for_engine(lock(&self.state));
        let store = lock(&self.store);
        let Some(first) = store.shared_start(self.id) else { return Status::NONE };
        let (blocks, free) = (store.owners().len() as u64, store.blocks_of(None).count() as u64);
        let mut status = Status { first, blocks, free, ..Status::NONE };
        store.blocks_of(Some(self.id)).for_each(|it| status.owned[it / 64] |= 1 << (it % 64));
        status
    }

    /// False if the pool has fewer, and then the host gets none.
    pub fn take_blocks(&self, count: usize) -> bool {
        self.wait_for_engine(lock(&self.state));
        let is_granted = lock(&self.store).take_blocks(self.id, count);
        if is_granted {
            self.tell_engine_of_blocks(None);
        }
        is_granted
    }

    /// False if the block is not this host's.
    pub fn give_block(&self, block: usize) -> bool {
        if lock(&self.store).owners().get(block) != Some(&Some(self.id)) {
            return false;
        }
        self.tell_engine_of_blocks(Some(block));
        self.image.iter().for_each(|image| image.discard(block));
        let (mut state, mut store) = (lock(&self.state), lock(&self.store));
        store.give_block(self.id, block);
        let first = store.shared_start(self.id).unwrap_or(Status::NONE.first);
        let frames = [block, block + 1].map(|it| Status { first, ..Status::NONE }.frame(it as u64));
        state.lost.retain(|pfn| !(frames[0]..frames[1]).contains(pfn));
        state.observe(self.usage(&store));
        true
    }

    fn tell_engine_of_blocks(&self, leaving: Option<usize>) {
        let (mut state, store) = (lock(&self.state), lock(&self.store));
        let kept = store.blocks_of(Some(self.id)).filter(|&it| Some(it) != leaving);
        state.notice.blocks = Some(kept.map(|it| it as u16).collect());
        drop(store);
        self.wait_for_engine(state);
    }

    /// The host has gone. Its blocks' memory must be given up before another host can get them.
    pub(super) fn discard_blocks(&self) {
        let owned = Vec::from_iter(lock(&self.store).blocks_of(Some(self.id)));
        self.image.iter().for_each(|image| owned.iter().for_each(|&block| image.discard(block)));
    }
}
