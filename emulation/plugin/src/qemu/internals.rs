// SPDX-License-Identifier: GPL-2.0-only

//! The parts of QEMU beyond its plugin API that it takes to drive the guest's clock.
//!
//! A QEMU that is built with modules exports all of its functions. They are looked up by name, so one
//! that lacks any still loads the plugin, and only the clock is refused. No structure's layout is
//! assumed: the two places in the accelerator's table are found by trying.

use std::ffi::{CStr, c_char, c_int, c_void};

type Opaque = *mut c_void;
/// What the accelerator's table holds for a clock.
pub(crate) type Reading = extern "C" fn() -> i64;

/// `QEMU_CLOCK_VIRTUAL`, which the guest's timers follow.
const GUESTS_CLOCK: c_int = 1;
const ANY_ATTRIBUTES: c_int = -1;

macro_rules! functions {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        /// QEMU's functions, by their own names.
        pub(crate) struct Internals {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl Internals {
            /// The error is the name of a function that this QEMU does not export.
            pub(crate) fn find() -> Result<Self, &'static str> {
                Ok(Self {$($name: {
                    type Function = unsafe extern "C" fn($($argument),*) $(-> $result)?;
                    let name = concat!(stringify!($name), "\0");
                    // SAFETY: The name ends in a zero. QEMU's function of that name has this type,
                    // and a null pointer is `None`.
                    let found = unsafe {
                        let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr().cast());
                        std::mem::transmute::<Opaque, Option<Function>>(address)
                    };
                    found.ok_or(stringify!($name))?
                },)*})
            }
        }
    };
}

functions! {
    cpus_get_accel() -> *mut Option<Reading>;
    cpus_get_virtual_clock() -> i64;
    cpus_get_elapsed_ticks() -> i64;
    qemu_clock_deadline_ns_all(c_int, c_int) -> i64;
    qemu_clock_run_timers(c_int) -> bool;
    bql_locked() -> bool;
    bql_lock_impl(*const c_char, c_int);
    bql_unlock();
    rcu_register_thread();
    runstate_is_running() -> bool;
    qemu_get_cpu(c_int) -> Opaque;
    cpu_thread_is_idle(Opaque) -> bool;
    qemu_cpu_kick(Opaque);
    object_get_root() -> Opaque;
    object_child_foreach_recursive(Opaque, unsafe extern "C" fn(Opaque, Opaque) -> c_int, Opaque) -> c_int;
    object_dynamic_cast(Opaque, *const c_char) -> Opaque;
    object_ref(Opaque) -> Opaque;
    virtio_get_num_queues(Opaque) -> c_int;
    virtio_queue_get_used_addr(Opaque, c_int) -> u64;
    virtio_queue_get_last_avail_idx(Opaque, c_int) -> u32;
}

/// A virtio device, to which a reference is kept for good.
#[derive(Clone, Copy)]
pub(crate) struct Virtio(usize);

/// One of its queues that the guest has set up.
pub(crate) struct Queue {
    /// The physical address of its ring of used buffers.
    pub(crate) used_ring: u64,
    /// How many requests the device has taken, modulo 2^16.
    pub(crate) taken: u16,
}

/// This thread holds QEMU's big lock, which guards all that follows.
pub(crate) struct Locked<'a> {
    qemu: &'a Internals,
    was_held: bool,
    _on_this_thread: std::marker::PhantomData<*const ()>,
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if !self.was_held {
            // SAFETY: This thread took the lock.
            unsafe { (self.qemu.bql_unlock)() }
        }
    }
}

impl Internals {
    pub(crate) fn lock(&self) -> Locked<'_> {
        // SAFETY: Any thread may ask, and may take the lock if it does not have it.
        let was_held = unsafe {
            let was_held = (self.bql_locked)();
            if !was_held {
                (self.bql_lock_impl)(c"toleo".as_ptr(), 0);
            }
            was_held
        };
        Locked { qemu: self, was_held, _on_this_thread: std::marker::PhantomData }
    }

    /// Starts a thread that may run QEMU's timers. It never ends.
    pub(crate) fn spawn(
        &'static self,
        work: impl FnOnce() -> std::convert::Infallible + Send + 'static,
    ) {
        std::thread::spawn(move || {
            // SAFETY: The thread is new, and stays for as long as the process.
            unsafe { (self.rcu_register_thread)() };
            work()
        });
    }
}

impl Locked<'_> {
    /// Has QEMU take the guest's nanoseconds and its TSC from these. False if it cannot be made to.
    /// No CPU may have run yet.
    pub(crate) fn replace_clocks(&self, nanoseconds: Reading, ticks: Reading) -> bool {
        const NO_TIME: i64 = i64::MIN + 1;
        extern "C" fn probe() -> i64 {
            NO_TIME
        }
        let Internals { cpus_get_accel, cpus_get_virtual_clock, cpus_get_elapsed_ticks, .. } =
            *self.qemu;
        // SAFETY: A CPU exists, so the table does. It is a class, which QEMU has from `malloc`, and
        // consists of pointers. Only an empty place is written to, and it is emptied again before
        // the lock is given up unless it has proved to be the clock's.
        unsafe {
            let table = cpus_get_accel();
            let places = libc::malloc_usable_size(table.cast()) / size_of::<Reading>();
            [(cpus_get_virtual_clock, nanoseconds), (cpus_get_elapsed_ticks, ticks)]
                .into_iter()
                .all(|(read, ours)| {
                    (0..places).map(|index| table.add(index)).filter(|it| it.read().is_none()).any(
                        |place| {
                            place.write_volatile(Some(probe));
                            let is_it = read() == NO_TIME;
                            place.write_volatile(is_it.then_some(ours));
                            is_it
                        },
                    )
                })
        }
    }

    /// Runs the guest's timers that are due. Returns the nanoseconds until the next, if there is one.
    pub(crate) fn run_timers(&self) -> Option<u64> {
        // SAFETY: Both need only the lock.
        let left = unsafe {
            (self.qemu.qemu_clock_run_timers)(GUESTS_CLOCK);
            (self.qemu.qemu_clock_deadline_ns_all)(GUESTS_CLOCK, ANY_ATTRIBUTES)
        };
        left.try_into().ok()
    }

    /// False while a debugger or the monitor has stopped the machine, and when QEMU ends.
    pub(crate) fn is_running(&self) -> bool {
        // SAFETY: It needs only the lock.
        unsafe { (self.qemu.runstate_is_running)() }
    }

    /// Whether a halted CPU has no reason to wake. If it has one, its thread is woken: QEMU can lose
    /// the wake-up for work that is queued without the lock, and counts on a later timer to mend that.
    pub(crate) fn stays_asleep(&self, cpu: usize) -> bool {
        // SAFETY: CPUs come and go only under the lock.
        unsafe {
            let cpu = (self.qemu.qemu_get_cpu)(cpu as c_int);
            let is_idle = cpu.is_null() || (self.qemu.cpu_thread_is_idle)(cpu);
            if !is_idle {
                (self.qemu.qemu_cpu_kick)(cpu);
            }
            is_idle
        }
    }

    /// The devices of these virtio types.
    pub(crate) fn virtio_devices(&self, types: &[&CStr]) -> Vec<Virtio> {
        unsafe extern "C" fn collect(object: Opaque, all: Opaque) -> c_int {
            // SAFETY: The caller below passes its vector, and does not use it meanwhile.
            unsafe { (*all.cast::<Vec<Opaque>>()).push(object) };
            0
        }
        let (qemu, mut all) = (self.qemu, Vec::<Opaque>::new());
        // SAFETY: Objects come and go only under the lock, and those that are kept get a reference.
        unsafe {
            (qemu.object_child_foreach_recursive)(
                (qemu.object_get_root)(),
                collect,
                (&raw mut all).cast(),
            );
            all.retain(|&it| {
                types.iter().any(|name| !(qemu.object_dynamic_cast)(it, name.as_ptr()).is_null())
            });
            all.into_iter().map(|it| Virtio((qemu.object_ref)(it) as usize)).collect()
        }
    }

    pub(crate) fn queues(&self, Virtio(device): Virtio) -> impl Iterator<Item = Queue> {
        let (qemu, device) = (self.qemu, device as Opaque);
        // SAFETY: It is a virtio device that still exists, and the lock is held.
        let count = unsafe { (qemu.virtio_get_num_queues)(device) };
        // SAFETY: The same, and it has a queue with this index.
        let queue = move |index| unsafe {
            let used_ring = (qemu.virtio_queue_get_used_addr)(device, index);
            Queue { used_ring, taken: (qemu.virtio_queue_get_last_avail_idx)(device, index) as u16 }
        };
        (0..count).map(queue).filter(|queue| queue.used_ring != 0)
    }
}
