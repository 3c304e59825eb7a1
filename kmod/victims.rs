// SPDX-License-Identifier: GPL-2.0

//! The choice of victims among listed pages. It takes linear time, and allocates nothing.

use core::cmp::Reverse;

use kernel::prelude::*;

use crate::{
    abi::{uapi::MAX_CGROUPS, Format, UpgradedPage},
    policy::Policy,
    tenants::{Accounts, Index},
};

/// A listed page, and the account of its cgroup.
#[derive(Clone, Copy)]
pub(crate) struct Candidate {
    pub(crate) page: UpgradedPage,
    pub(crate) owner: Index,
}

impl Candidate {
    pub(crate) fn bytes(&self) -> u64 {
        self.page.format.dynamic_bytes()
    }
}

impl From<UpgradedPage> for Candidate {
    fn from(page: UpgradedPage) -> Self {
        Self { page, owner: 0 }
    }
}

/// Moves the `count` candidates with the highest scores to the front.
fn best_first(pages: &mut [Candidate], count: usize, policy: &dyn Policy, accounts: &Accounts) {
    let score = |it: &Candidate| policy.score_for(&it.page, &accounts.all()[usize::from(it.owner)]);
    if count < pages.len() {
        pages.select_nth_unstable_by_key(count, |it| Reverse(score(it)));
    }
}

/// Returns the candidates with the highest scores: enough to free `bytes`, but no more than `most`.
pub(crate) fn choose<'a>(
    pages: &'a mut [Candidate],
    mut bytes: u64,
    most: usize,
    policy: &dyn Policy,
    accounts: &Accounts,
) -> &'a [Candidate] {
    // No more victims are needed than if all were uneven, and no fewer than if all were full.
    let entries = |bytes: u64, format: Format| bytes.div_ceil(format.dynamic_bytes()) as usize;
    let mut end = most.min(pages.len());
    let (mut chosen, mut open) = (0, pages.len());
    while bytes > 0 && chosen < end {
        end = end.min(chosen + entries(bytes, Format::Uneven));
        best_first(&mut pages[chosen..open], end - chosen, policy, accounts);
        let count = entries(bytes, Format::Full).min(end - chosen);
        best_first(&mut pages[chosen..end], count, policy, accounts);
        bytes = bytes.saturating_sub(pages[chosen..][..count].iter().map(Candidate::bytes).sum());
        (chosen, open) = (chosen + count, end);
    }
    &pages[..chosen]
}

/// Room for [`choose_dues`] to sort in: where each tenant's pages go next, and where they end.
pub(crate) struct Bins(KVVec<(usize, usize)>);

impl Bins {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(KVVec::from_elem((0, 0), MAX_CGROUPS, GFP_KERNEL)?))
    }

    /// Brings each tenant's pages together, with one swap at most for each page.
    fn sort(&mut self, pages: &mut [Candidate], accounts: &Accounts) {
        let tenant = |it: &Candidate| usize::from(accounts.all()[usize::from(it.owner)].tenant);
        let (bins, mut end) = (&mut self.0[..accounts.all().len()], 0);
        bins.fill((0, 0));
        pages.iter().for_each(|it| bins[tenant(it)].1 += 1);
        for bin in bins.iter_mut() {
            *bin = (end, end + bin.1);
            end = bin.1;
        }
        for bin in 0..bins.len() {
            while bins[bin].0 < bins[bin].1 {
                let (here, home) = (bins[bin].0, tenant(&pages[bins[bin].0]));
                pages.swap(here, bins[home].0);
                bins[home].0 += 1;
            }
        }
    }
}

/// Chooses what the tenants owe, after a census and a levy, and moves it to the front.
///
/// `pages` may be a part of those that the census counted. A tenant then pays the same part of its
/// due, and the rest in later calls.
pub(crate) fn choose_dues<'a>(
    pages: &'a mut [Candidate],
    bins: &mut Bins,
    policy: &dyn Policy,
    accounts: &mut Accounts,
) -> &'a [Candidate] {
    bins.sort(pages, accounts);
    let (mut chosen, mut start) = (0, 0);
    for (tenant, &(_, end)) in (0..accounts.all().len() as Index).zip(&*bins.0) {
        let here: u64 = pages[start..end].iter().map(Candidate::bytes).sum();
        let account = accounts.at(tenant);
        let part = account
            .due
            .saturating_mul(here)
            .div_ceil(account.bytes.max(here).max(1));
        let victims = choose(&mut pages[start..end], part, usize::MAX, policy, accounts);
        let (count, freed) = (victims.len(), victims.iter().map(Candidate::bytes).sum());
        let account = accounts.at(tenant);
        account.due = account.due.saturating_sub(freed);
        account.bytes = account.bytes.saturating_sub(here);
        (0..count).for_each(|it| pages.swap(chosen + it, start + it));
        (chosen, start) = (chosen + count, end);
    }
    &pages[..chosen]
}
