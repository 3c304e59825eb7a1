// SPDX-License-Identifier: GPL-2.0-only

//! Who freed each frame last.
//!
//! A kernel frees from few places, so a frame keeps only a hash of the stack, and each stack is kept
//! once. A stack gives way to a later one that needs its slot, which bounds the memory.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
use foldhash::fast::FixedState;
use toleo_abi::Pfn;

use super::stack::Stack;

const SLOTS: usize = 1 << 16;

pub(super) struct Frees {
    /// Each frame's hash, or zero.
    frames: Box<[AtomicU32]>,
    /// The hash of the stack in each slot, so that a known one takes no lock.
    slots: Box<[AtomicU32]>,
    stacks: Mutex<HashMap<u32, (u32, Stack)>>,
}

impl Frees {
    pub(super) fn new(frames: usize) -> Self {
        let (frames, slots) =
            (bytemuck::zeroed_slice_box(frames), bytemuck::zeroed_slice_box(SLOTS));
        Self { frames, slots, stacks: Mutex::default() }
    }

    pub(super) fn note(&self, frames: impl Iterator<Item = Pfn>, cpu: u32, stack: &Stack) {
        let hash = FixedState::default().hash_one((cpu, stack)) as u32 | 1 << 31;
        let slot = &self.slots[hash as usize % SLOTS];
        if slot.load(Relaxed) != hash {
            let mut stacks = self.stacks.lock().unwrap_or_else(PoisonError::into_inner);
            stacks.remove(&slot.swap(hash, Relaxed));
            stacks.insert(hash, (cpu, *stack));
        }
        let places = frames.map_while(|pfn| self.frames.get(pfn.0 as usize));
        places.for_each(|place| place.store(hash, Relaxed));
    }

    /// The CPU, and its stack.
    pub(super) fn of(&self, pfn: Pfn) -> Option<(u32, Stack)> {
        let hash = self.frames.get(pfn.0 as usize)?.load(Relaxed);
        self.stacks.lock().unwrap_or_else(PoisonError::into_inner).get(&hash).copied()
    }
}
