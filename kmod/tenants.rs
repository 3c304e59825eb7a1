// SPDX-License-Identifier: GPL-2.0

//! What each memory cgroup uses of the dynamic area, and how much of that it must give up.
//!
//! A *tenant* is a cgroup that has been given a weight or a limit, together with those below it that
//! have neither. Any other cgroup is a tenant by itself. The id 0 stands for all pages that have no
//! cgroup, and for the cgroups that a full table has no room for.
//!
//! Nothing here allocates after [`Accounts::new`], and nothing here knows of the device.

use kernel::prelude::*;

use crate::abi::uapi::{DEFAULT_WEIGHT, MAX_CGROUPS, MAX_WEIGHT, NO_LIMIT};

/// A place among the [`Accounts`]. It stays good until [`Accounts::forget`].
pub(crate) type Index = u16;

/// One cgroup.
#[derive(Clone, Copy)]
pub(crate) struct Account {
    /// Its id, which is the inode number of its directory.
    pub(crate) cgroup: u64,
    /// As the administrator has set it, or else 0.
    pub(crate) weight: u64,
    /// In bytes, or [`NO_LIMIT`].
    pub(crate) limit: u64,
    /// How often reclaim or a program has REKEYed one of its pages.
    pub(crate) rekeys: u64,
    /// The account that its pages count for, at the last census.
    pub(crate) tenant: Index,
    /// The bytes that counted for this one then.
    pub(crate) bytes: u64,
    /// The part of those that it has yet to give up.
    pub(crate) due: u64,
}

impl Account {
    const fn new(cgroup: u64, index: Index) -> Self {
        Self {
            cgroup,
            weight: 0,
            limit: NO_LIMIT,
            rekeys: 0,
            tenant: index,
            bytes: 0,
            due: 0,
        }
    }

    fn has_setting(&self) -> bool {
        self.weight != 0 || self.limit != NO_LIMIT
    }

    /// What it may keep if each unit of weight gets `level` parts in [`MAX_WEIGHT`] of a byte.
    fn allowance(&self, level: u64) -> u64 {
        let weight = if self.weight == 0 {
            DEFAULT_WEIGHT
        } else {
            self.weight
        };
        self.limit.min(level.saturating_mul(weight) / MAX_WEIGHT)
    }
}

pub(crate) struct Accounts {
    all: KVVec<Account>,
    /// Indices into `all`, in the order of the ids.
    by_id: KVec<Index>,
}

impl Accounts {
    pub(crate) fn new() -> Result<Self> {
        let mut accounts = Self {
            all: KVVec::with_capacity(MAX_CGROUPS, GFP_KERNEL)?,
            by_id: KVec::with_capacity(MAX_CGROUPS, GFP_KERNEL)?,
        };
        accounts.open(0);
        Ok(accounts)
    }

    pub(crate) fn all(&self) -> &[Account] {
        &self.all
    }

    pub(crate) fn at(&mut self, index: Index) -> &mut Account {
        &mut self.all[usize::from(index)]
    }

    /// The cgroup's index, or else where it belongs in `by_id`.
    fn find(&self, cgroup: u64) -> Result<Index, usize> {
        let id = |&index: &Index| self.all[usize::from(index)].cgroup;
        self.by_id
            .binary_search_by_key(&cgroup, id)
            .map(|place| self.by_id[place])
    }

    /// The account that a cgroup's pages go to. It is made if there is room.
    pub(crate) fn open(&mut self, cgroup: u64) -> Index {
        self.find(cgroup).unwrap_or_else(|place| {
            let index = self.all.len() as Index;
            let is_made = self.all.len() < MAX_CGROUPS
                && self
                    .all
                    .push_within_capacity(Account::new(cgroup, index))
                    .is_ok()
                && self.by_id.insert_within_capacity(place, index).is_ok();
            if is_made {
                index
            } else {
                0
            }
        })
    }

    /// # Errors
    ///
    /// `EINVAL` for a weight over [`MAX_WEIGHT`], and `ENOSPC` if the table is full.
    pub(crate) fn set(&mut self, cgroup: u64, weight: u64, limit: u64) -> Result {
        if weight > MAX_WEIGHT {
            return Err(EINVAL);
        }
        let index = self.open(cgroup);
        let account = Some(self.at(index))
            .filter(|it| it.cgroup == cgroup)
            .ok_or(ENOSPC)?;
        (account.weight, account.limit) = (weight, limit);
        Ok(())
    }

    pub(crate) fn has_limits(&self) -> bool {
        self.all.iter().any(|it| it.limit != NO_LIMIT)
    }

    /// Drops the accounts of cgroups that are gone.
    pub(crate) fn forget(&mut self, is_gone: impl Fn(u64) -> bool) {
        self.all.retain(|it| it.cgroup == 0 || !is_gone(it.cgroup));
        if self.by_id.len() == self.all.len() {
            return;
        }
        self.by_id.clear();
        for index in 0..self.all.len() as Index {
            self.at(index).tenant = index;
            if let Err(place) = self.find(self.all[usize::from(index)].cgroup) {
                // It has had room for more.
                let _ = self.by_id.insert_within_capacity(place, index);
            }
        }
    }

    /// Starts a census. Count each page with [`Self::count`], and then call [`Self::end_census`].
    pub(crate) fn begin_census(&mut self) {
        self.all
            .iter_mut()
            .for_each(|it| (it.bytes, it.due) = (0, 0));
    }

    pub(crate) fn count(&mut self, owner: Index, bytes: u64) {
        self.at(owner).bytes += bytes;
    }

    /// Moves each cgroup's bytes to its tenant.
    pub(crate) fn end_census(&mut self, parent: impl Fn(u64) -> Option<u64>) {
        let has_settings = self.all.iter().any(Account::has_setting);
        for index in 0..self.all.len() as Index {
            let cgroup = Some(self.at(index).cgroup).filter(|_| has_settings);
            let mut line = core::iter::successors(cgroup, |&it| parent(it).filter(|&it| it != 0));
            let with_setting = |&it: &Index| self.all[usize::from(it)].has_setting();
            let tenant = line
                .find_map(|it| self.find(it).ok().filter(with_setting))
                .unwrap_or(index);
            let bytes = core::mem::take(&mut self.at(index).bytes);
            self.at(index).tenant = tenant;
            self.count(tenant, bytes);
        }
    }

    /// Makes each tenant owe what it has over its limit. If that is less than `wanted` in all, those
    /// that have the most for their weight owe more, until they are level with each other.
    ///
    /// So a tenant that has less than its weight's share of what remains owes nothing.
    pub(crate) fn levy(&mut self, wanted: u64) {
        let due = |it: &Account, level| it.bytes.saturating_sub(it.allowance(level));
        let most = self.all.iter().map(|it| it.bytes).max().unwrap_or(0);
        // The highest level that yields enough.
        let (mut low, mut high) = (0, most.saturating_mul(MAX_WEIGHT));
        while low < high {
            let level = high - (high - low) / 2;
            if self.all.iter().map(|it| due(it, level)).sum::<u64>() >= wanted {
                low = level;
            } else {
                high = level - 1;
            }
        }
        self.all.iter_mut().for_each(|it| it.due = due(it, low));
    }
}
