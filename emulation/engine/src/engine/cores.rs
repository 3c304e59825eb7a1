//! The engine's part when the plugin follows the cores. None of this is for other programs.

use toleo_abi::LineAddr;

use super::Engine;
use crate::Step;

#[doc(hidden)]
impl Engine {
    /// Whether the LLC has the line at an address.
    #[inline]
    pub fn holds(&self, address: u64) -> bool {
        self.llc.find(LineAddr::containing(address)).is_some()
    }

    /// Adds a core's own steps to the journal.
    #[inline]
    pub fn add_steps(&self, steps: impl Iterator<Item = Step>) {
        let mut only = self.only_shard();
        let probes = only.probes();
        steps.for_each(|step| probes.step(step));
    }

    /// Replaces `steps` by the journal's since the last call. The first call starts to keep them.
    pub fn take_steps(&self, steps: &mut Vec<Step>) {
        steps.clear();
        std::mem::swap(steps, self.only_shard().probes().feed.get_or_insert_default());
    }
}
