// SPDX-License-Identifier: GPL-2.0

//! `/dev/toleo`, through which a privileged program can be the policy. It cannot read a version:
//! the device has no way to tell one.

use kernel::{
    bindings::{POLLHUP, POLLIN, POLLRDNORM},
    fs::File,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        poll::PollTable,
        Arc,
    },
    uaccess::UserSlice,
};

use crate::{
    abi::{doorbell::LIST_CAPACITY, mmr::Mmr, uapi, Format, Pfn, UpgradedPage, HOST_PAGES},
    device::Toleo,
    node::Node,
    pressure::User,
    sys::misc::{MiscDevice, MiscFile},
};

pub(crate) struct Client {
    toleo: Arc<Toleo>,
    is_policy: Atomic<bool>,
}

impl MiscDevice for Node {
    type File = Client;

    fn open(self: Arc<Self>) -> Result<Client> {
        // Frame numbers are as secret here as in /proc/<pid>/pagemap.
        if !crate::sys::misc::caller_is_admin() {
            return Err(EPERM);
        }
        Ok(Client {
            toleo: self.toleo.clone(),
            is_policy: Atomic::new(false),
        })
    }
}

fn read_words<const N: usize>(argument: UserPtr) -> Result<[u64; N]> {
    UserSlice::new(argument, size_of::<[u64; N]>())
        .reader()
        .read()
}

impl MiscFile for Client {
    fn ioctl(&self, command: u32, argument: UserPtr) -> Result<isize> {
        match command {
            uapi::CLAIM => self.claim().map(|()| 0),
            uapi::PRESSURE => self.pressure(argument).map(|()| 0),
            uapi::LIST => self.list(read_words(argument)?),
            uapi::FORMAT => self
                .format(read_words(argument)?)
                .map(|format| format as isize),
            uapi::REKEY => self.rekey(read_words(argument)?).map(|()| 0),
            _ => Err(ENOTTY),
        }
    }

    /// Readable while there is pressure. A stalled policy shows by polling that it is back.
    fn poll(&self, file: &File, table: PollTable<'_>) -> u32 {
        let pressure = &self.toleo.pressure;
        table.register_wait(file, &pressure.changed);
        let mut state = pressure.state.lock();
        if self.is_policy.load(Relaxed) {
            state.user = User::Active;
        }
        let excess = self.toleo.control.lock().read(Mmr::Excess);
        match excess {
            _ if state.shut_down => POLLHUP,
            // A device that comes back under pressure raises its interrupt again.
            Ok(0) | Err(_) => 0,
            Ok(_) => POLLIN | POLLRDNORM,
        }
    }
}

impl Client {
    fn claim(&self) -> Result {
        let mut state = self.toleo.pressure.state.lock();
        if state.shut_down {
            return Err(ENODEV);
        }
        if state.user != User::Absent && !self.is_policy.load(Relaxed) {
            return Err(EBUSY);
        }
        state.user = User::Active;
        self.is_policy.store(true, Relaxed);
        Ok(())
    }

    fn pressure(&self, argument: UserPtr) -> Result {
        let device = self.toleo.control.lock();
        let words = [
            device.read(Mmr::DynamicUsed)?,
            device.read(Mmr::DynamicLimit)?,
            device.read(Mmr::Excess)?,
        ];
        drop(device);
        UserSlice::new(argument, size_of_val(&words))
            .writer()
            .write(&words)
    }

    /// Copies through a buffer of its own, so that a slow page fault cannot hold up the mailbox.
    fn list(&self, [first, buffer, room]: [u64; 3]) -> Result<isize> {
        let room = LIST_CAPACITY.min(room.try_into()?);
        let mut pages = KVVec::with_capacity(room, GFP_KERNEL)?;
        self.toleo
            .control
            .lock()
            .list_upgraded(Pfn(first), &mut pages)?;
        pages.truncate(room);
        let buffer = UserPtr::from_addr(buffer.try_into()?);
        let mut writer = UserSlice::new(buffer, room * UpgradedPage::SIZE).writer();
        pages
            .iter()
            .try_for_each(|page| writer.write(&page.to_words()))?;
        Ok(pages.len() as isize)
    }

    fn format(&self, [pfn]: [u64; 1]) -> Result<Format> {
        if pfn >= HOST_PAGES {
            return Err(EINVAL);
        }
        let mut pages = KVVec::with_capacity(1, GFP_KERNEL)?;
        self.toleo
            .control
            .lock()
            .list_upgraded(Pfn(pfn), &mut pages)?;
        Ok(pages
            .first()
            .filter(|page| page.pfn.0 == pfn)
            .map_or(Format::Flat, |page| page.format))
    }

    fn rekey(&self, [first, count]: [u64; 2]) -> Result {
        if count > uapi::MAX_REKEY || first > HOST_PAGES - count {
            return Err(EINVAL);
        }
        for pfn in first..first + count {
            self.toleo.control.lock().rekey(Pfn(pfn))?;
        }
        if self.is_policy.load(Relaxed) {
            self.toleo.pressure.changed.notify_all();
        }
        Ok(())
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if self.is_policy.load(Relaxed) {
            self.toleo.pressure.release_user();
        }
    }
}
