//! The engine's part in saying who tripped the kill switch. None of this is for other programs.

use std::thread;

use super::Engine;

#[doc(hidden)]
impl Engine {
    /// Has a load of a freed frame read zeros from now on. Call it after [`Self::shard`].
    pub fn report_freed_loads(&self) {
        for protection in self.lock_all().iter_mut().filter_map(|it| it.protection.as_mut()) {
            protection.reports_freed_loads = true;
        }
    }

    /// Every thread hears of a stop, and only the one that met it knows how it came about.
    pub fn was_stopped_by_another_thread(&self) -> bool {
        self.stopped_by.get().is_some_and(|&it| it != thread::current().id())
    }
}
