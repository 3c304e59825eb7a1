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
    sys::{
        cgroup,
        misc::{MiscDevice, MiscFile},
        mm,
    },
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

fn owners([buffer, count]: [u64; 2]) -> Result {
    if count > uapi::MAX_OWNERS {
        return Err(EINVAL);
    }
    let buffer = UserSlice::new(UserPtr::from_addr(buffer.try_into()?), count as usize * 8);
    let (mut frames, mut ids) = buffer.reader_writer();
    (0..count).try_for_each(|_| ids.write(&cgroup::owner(Pfn(frames.read()?))))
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
            uapi::OWNERS => owners(read_words(argument)?).map(|()| 0),
            uapi::SHARE => self.share(read_words(argument)?).map(|()| 0),
            uapi::CGROUPS => self.cgroups(read_words(argument)?),
            uapi::POOL_STATUS => self.pool_status(argument).map(|()| 0),
            uapi::POOL_TAKE => self.take_blocks(read_words(argument)?).map(|()| 0),
            uapi::POOL_GIVE => self.give_block(read_words(argument)?).map(|()| 0),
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
        let mut pages = KVVec::<UpgradedPage>::with_capacity(room, GFP_KERNEL)?;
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
        let mut pages = KVVec::<UpgradedPage>::with_capacity(1, GFP_KERNEL)?;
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
            let accounts = &mut self.toleo.pressure.workspace.lock().accounts;
            let owner = accounts.open(cgroup::owner(Pfn(pfn)));
            accounts.at(owner).rekeys += 1;
        }
        if self.is_policy.load(Relaxed) {
            self.toleo.pressure.changed.notify_all();
        }
        Ok(())
    }

    fn pool_status(&self, argument: UserPtr) -> Result {
        let words = self.toleo.control.lock().pool_status()?.to_words();
        UserSlice::new(argument, size_of_val(&words))
            .writer()
            .write(&words)
    }

    fn take_blocks(&self, [count]: [u64; 1]) -> Result {
        self.toleo.control.lock().take_blocks(count)
    }

    /// The check keeps a careless program from losing data. Only the device keeps hosts apart.
    fn give_block(&self, [block]: [u64; 1]) -> Result {
        let mut device = self.toleo.control.lock();
        let status = Some(device.pool_status()?)
            .filter(|it| it.owns(block))
            .ok_or(EINVAL)?;
        if mm::is_online(status.frame(block)) {
            return Err(EBUSY);
        }
        device.give_block(block)
    }

    fn share(&self, [id, weight, limit]: [u64; 3]) -> Result {
        if self.toleo.pressure.state.lock().shut_down {
            return Err(ENODEV);
        }
        if id != 0 {
            cgroup::parent(id)?;
        }
        self.toleo
            .pressure
            .workspace
            .lock()
            .accounts
            .set(id, weight, limit)
    }

    /// Copies through a buffer of its own, so that a slow page fault cannot hold up reclaim.
    fn cgroups(&self, [buffer, room]: [u64; 2]) -> Result<isize> {
        let room = uapi::MAX_CGROUPS.min(room.try_into()?);
        let mut records = KVVec::with_capacity(room, GFP_KERNEL)?;
        for it in self
            .toleo
            .pressure
            .workspace
            .lock()
            .accounts
            .all()
            .iter()
            .take(room)
        {
            records.push_within_capacity([it.cgroup, it.weight, it.limit, it.rekeys])?;
        }
        let buffer = UserPtr::from_addr(buffer.try_into()?);
        let mut writer = UserSlice::new(buffer, size_of_val(&*records)).writer();
        records.iter().try_for_each(|record| writer.write(record))?;
        Ok(records.len() as isize)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if self.is_policy.load(Relaxed) {
            self.toleo.pressure.release_user();
        }
    }
}
