// SPDX-License-Identifier: GPL-2.0

//! A notifier for memory that goes offline. `layout.c` checks the declarations.

use core::ops::Range;

use kernel::{bindings, error::to_result, prelude::*, types::Opaque};

const MEM_OFFLINE: c_ulong = 2;

/// `struct memory_notify`.
#[repr(C)]
struct MemoryNotify {
    start_pfn: u64,
    nr_pages: u64,
}

extern "C" {
    fn register_memory_notifier(block: *mut c_void) -> c_int;
    fn unregister_memory_notifier(block: *mut c_void);
}

/// What to do when frames have left the page allocator for good.
pub(crate) trait OnOffline: Send + Sync + 'static {
    /// It may sleep. The memory hotplug lock is held, so nothing can use the frames yet.
    fn offline(&self, frames: Range<u64>);
}

/// # Invariants
///
/// `block` is registered.
#[repr(C)]
#[pin_data(PinnedDrop)]
pub(crate) struct OfflineNotifier<T: OnOffline> {
    #[pin]
    block: Opaque<bindings::notifier_block>,
    handler: T,
}

// SAFETY: A notifier can be unregistered from any thread, and `T` is `Send`.
unsafe impl<T: OnOffline> Send for OfflineNotifier<T> {}

impl<T: OnOffline> OfflineNotifier<T> {
    pub(crate) fn new(handler: T) -> Result<Pin<KBox<Self>>> {
        let init = try_pin_init!(Self {
            handler,
            // INVARIANT: It comes last, when the handler is in place.
            block <- Opaque::try_ffi_init(|block: *mut bindings::notifier_block| {
                // SAFETY: `block` is writable and pinned, and `drop` unregisters it.
                to_result(unsafe {
                    block.write(bindings::notifier_block {
                        notifier_call: Some(Self::notify),
                        ..Default::default()
                    });
                    register_memory_notifier(block.cast())
                })
            }),
        });
        KBox::try_pin_init(init, GFP_KERNEL)
    }

    /// # Safety
    ///
    /// `block` is the first field of a `Self`, and `data` is a `struct memory_notify`.
    unsafe extern "C" fn notify(
        block: *mut bindings::notifier_block,
        action: c_ulong,
        data: *mut c_void,
    ) -> c_int {
        if action == MEM_OFFLINE {
            // SAFETY: The caller promises both, and `Self` is `repr(C)`.
            let (handler, range) = unsafe {
                (
                    &(*block.cast::<Self>()).handler,
                    &*data.cast::<MemoryNotify>(),
                )
            };
            handler.offline(range.start_pfn..range.start_pfn + range.nr_pages);
        }
        bindings::NOTIFY_OK as c_int
    }
}

#[pinned_drop]
impl<T: OnOffline> PinnedDrop for OfflineNotifier<T> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: By the invariant it is registered. This waits for a running call to return.
        unsafe { unregister_memory_notifier(self.block.get().cast()) };
    }
}
