// SPDX-License-Identifier: GPL-2.0

//! One round of reclaim: lists the upgraded pages, finds their owners, and REKEYs the victims.
//!
//! A frame's owner is looked up afresh in each round, so no record follows a page that changes
//! hands. One that does so within a round may cost the wrong cgroup a REKEY, which loses nothing.

use kernel::prelude::*;

use crate::{
    abi::{doorbell::LIST_CAPACITY, Pfn},
    control::Access,
    policy::Policy,
    sys::{cgroup, trace},
    tenants::Accounts,
    victims::{self, Bins, Candidate},
};

/// Pages that are listed at once. If more are upgraded, they are taken in parts.
const CANDIDATES: usize = 4 * LIST_CAPACITY;

/// What a round has done.
#[derive(Default)]
pub(crate) struct Taken {
    pub(crate) victims: u64,
    pub(crate) bytes: u64,
}

/// All the memory that a round needs.
pub(crate) struct Workspace {
    pages: KVVec<Candidate>,
    /// Where the next round by scores starts.
    cursor: Pfn,
    bins: Bins,
    pub(crate) accounts: Accounts,
}

impl Workspace {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            pages: KVVec::with_capacity(CANDIDATES, GFP_KERNEL)?,
            cursor: Pfn(0),
            bins: Bins::new()?,
            accounts: Accounts::new()?,
        })
    }

    /// Lists a part of the pages, and returns where the next part starts if there is one.
    fn list(&mut self, device: &mut Access<'_>, first: Pfn) -> Result<Option<Pfn>> {
        device.list_upgraded(first, &mut self.pages)?;
        for candidate in &mut *self.pages {
            candidate.owner = self.accounts.open(cgroup::owner(candidate.page.pfn));
        }
        let last = self
            .pages
            .last()
            .filter(|_| self.pages.len() == self.pages.capacity());
        Ok(last.map(|it| Pfn(it.page.pfn.0 + 1)))
    }

    /// Takes the pages with the highest scores from the next part, until `bytes` are free.
    pub(crate) fn by_scores(
        &mut self,
        device: &mut Access<'_>,
        bytes: u64,
        policy: &dyn Policy,
    ) -> Result<Taken> {
        let (next, mut taken) = (self.list(device, self.cursor)?, Taken::default());
        // A part of the list gives only its worse half, or the policy would have no choice.
        let is_whole = self.cursor == Pfn(0) && next.is_none();
        let most = self.pages.len() / if is_whole { 1 } else { 2 };
        self.cursor = next.unwrap_or(Pfn(0));
        let victims = victims::choose(&mut self.pages, bytes, most, policy, &self.accounts);
        rekey(device, victims, &mut self.accounts, &mut taken)?;
        Ok(taken)
    }

    /// Takes what tenants have over their limits, and more by their shares until `bytes` are free.
    pub(crate) fn by_shares(
        &mut self,
        device: &mut Access<'_>,
        bytes: u64,
        policy: &dyn Policy,
    ) -> Result<Taken> {
        let (mut next, mut parts, mut taken) = (Some(Pfn(0)), 0, Taken::default());
        self.accounts.begin_census();
        while let Some(first) = next {
            (next, parts) = (self.list(device, first)?, parts + 1);
            self.pages
                .iter()
                .for_each(|it| self.accounts.count(it.owner, it.bytes()));
        }
        self.accounts.end_census(|id| cgroup::parent(id).ok());
        self.accounts.levy(bytes);

        next = self
            .accounts
            .all()
            .iter()
            .any(|it| it.due > 0)
            .then_some(Pfn(0));
        while let Some(first) = next {
            next = if parts == 1 {
                None
            } else {
                self.list(device, first)?
            };
            let Self {
                pages,
                bins,
                accounts,
                ..
            } = self;
            let victims = victims::choose_dues(pages, bins, policy, accounts);
            rekey(device, victims, accounts, &mut taken)?;
        }
        Ok(taken)
    }
}

fn rekey(
    device: &Access<'_>,
    victims: &[Candidate],
    accounts: &mut Accounts,
    taken: &mut Taken,
) -> Result {
    for victim in victims {
        let owner = accounts.at(victim.owner);
        trace::victim(&victim.page, owner.cgroup);
        device.rekey(victim.page.pfn)?;
        owner.rekeys += 1;
        taken.victims += 1;
        taken.bytes += victim.bytes();
    }
    Ok(())
}
