// SPDX-License-Identifier: GPL-2.0

//! KUnit tests of the policies, the tenants' shares and the choice of victims. They need no device.

#![deny(unsafe_code)]
#![allow(dead_code)]

#[rustfmt::skip]
#[allow(unused_imports, unreachable_pub, clippy::cast_lossless)]
#[path = "../common/abi/src/lib.rs"]
mod abi;

mod policy;
mod tenants;
mod victims;

use kernel::{macros::kunit_tests, prelude::*};

use crate::{
    abi::{
        uapi::{MAX_CGROUPS, NO_LIMIT},
        Format, Pfn, UpgradedPage,
    },
    policy::Policy,
    tenants::{Account, Accounts},
    victims::{Bins, Candidate},
};

module! {
    type: Tests,
    name: "toleo_kunit",
    authors: ["The Toleo project"],
    description: "KUnit tests for Toleo's policies",
    license: "GPL v2",
}

struct Tests;

impl kernel::Module for Tests {
    fn init(_: &'static ThisModule) -> Result<Self> {
        Ok(Self)
    }
}

const UNEVEN: u64 = Format::Uneven.dynamic_bytes();

fn named(name: &str) -> Result<&'static dyn Policy> {
    policy::ALL
        .iter()
        .copied()
        .find(|it| it.name() == name)
        .ok_or(ENOENT)
}

/// Each is a format, the age of the upgrade and that of the last update. Frames count from 0.
fn pages(all: impl IntoIterator<Item = (Format, u32, u32)>) -> Result<KVVec<Candidate>> {
    let mut pages = KVVec::new();
    for (pfn, (format, upgrade_age, update_age)) in (0..).map(Pfn).zip(all) {
        pages.push(
            UpgradedPage {
                pfn,
                format,
                upgrade_age,
                update_age,
            }
            .into(),
            GFP_KERNEL,
        )?;
    }
    Ok(pages)
}

/// Uneven pages of the cgroups 1, 2 and so on, mixed. Each cgroup's ages count from 0.
fn owned(counts: &[u32], accounts: &mut Accounts) -> Result<KVVec<Candidate>> {
    let mut all = KVVec::new();
    for age in 0..counts.iter().copied().max().unwrap_or(0) {
        for (cgroup, _) in (1..).zip(counts).filter(|it| age < *it.1) {
            let page = pages([(Format::Uneven, age, age)])?[0].page;
            all.push(
                Candidate {
                    page,
                    owner: accounts.open(cgroup),
                },
                GFP_KERNEL,
            )?;
        }
    }
    Ok(all)
}

/// How many pages each cgroup loses to a round of `fair` that sees `part` pages at a time. The
/// cgroup 3 lies below the cgroup 2.
fn losses<const N: usize>(
    accounts: &mut Accounts,
    counts: [u32; N],
    wanted: u64,
    part: usize,
) -> Result<[u32; N]> {
    let (mut pages, mut bins, mut lost) = (owned(&counts, accounts)?, Bins::new()?, [0; N]);
    accounts.begin_census();
    pages
        .iter()
        .for_each(|it| accounts.count(it.owner, it.bytes()));
    accounts.end_census(|id| (id == 3).then_some(2));
    accounts.levy(wanted * UNEVEN);
    for part in pages.chunks_mut(part) {
        for victim in victims::choose_dues(part, &mut bins, named("fair")?, accounts) {
            lost[accounts.at(victim.owner).cgroup as usize - 1] += 1;
        }
    }
    Ok(lost)
}

const WHOLE: usize = usize::MAX;

// The macro's own expansion is unsafe.
#[allow(unsafe_code)]
#[kunit_tests(toleo_victims)]
mod tests {
    use super::*;

    #[test]
    fn each_policy_takes_its_own_worst_page() -> Result {
        let three = [
            (Format::Uneven, 90, 1),
            (Format::Uneven, 30, 20),
            (Format::Full, 30, 10),
        ];
        for (name, worst) in [("oldest", 0), ("lru", 1), ("largest", 2), ("fair", 1)] {
            let mut pages = pages(three)?;
            let taken = victims::choose(&mut pages, 1, WHOLE, named(name)?, &Accounts::new()?);
            assert!(taken.len() == 1 && taken[0].page.pfn == Pfn(worst));
        }
        assert_eq!(policy::ALL[0].name(), "lru");
        Ok(())
    }

    #[test]
    fn the_victims_are_the_worst_and_just_enough() -> Result {
        let format = |it: u32| {
            if it % 3 == 0 {
                Format::Full
            } else {
                Format::Uneven
            }
        };
        for bytes in [0, 1, 56, 57, 216, 5000, 54_000] {
            let mut pages = pages((0..500).map(|it| (format(it), 0, it * 7919 % 500)))?;
            let count =
                victims::choose(&mut pages, bytes, WHOLE, named("lru")?, &Accounts::new()?).len();
            let sum = |pages: &[Candidate]| pages.iter().map(Candidate::bytes).sum::<u64>();
            assert!(pages[..count]
                .iter()
                .all(|it| it.page.update_age as usize >= 500 - count));
            assert!(sum(&pages[..count]) >= bytes);
            assert!(count == 0 || sum(&pages[..count - 1]) < bytes);
        }
        Ok(())
    }

    #[test]
    fn no_more_are_taken_than_there_are_or_may_be() -> Result {
        let mut pages = pages((0..10).map(|it| (Format::Full, 0, it)))?;
        for (most, count) in [(0, 0), (4, 4), (WHOLE, 10)] {
            let taken =
                victims::choose(&mut pages, u64::MAX, most, named("lru")?, &Accounts::new()?);
            assert_eq!(taken.len(), count);
        }
        Ok(())
    }

    #[test]
    fn a_policy_sees_whose_page_it_judges() -> Result {
        struct AgainstTheSecond;
        impl Policy for AgainstTheSecond {
            fn name(&self) -> &'static str {
                "against"
            }
            fn score(&self, _: &UpgradedPage) -> u64 {
                0
            }
            fn score_for(&self, _: &UpgradedPage, owner: &Account) -> u64 {
                (owner.cgroup == 2).into()
            }
        }
        let mut accounts = Accounts::new()?;
        let mut pages = owned(&[9, 5, 9], &mut accounts)?;
        let taken = victims::choose(&mut pages, 5 * UNEVEN, WHOLE, &AgainstTheSecond, &accounts);
        assert!(taken.len() == 5 && taken.iter().all(|it| accounts.at(it.owner).cgroup == 2));
        Ok(())
    }

    #[test]
    fn the_furthest_over_its_share_pays_first() -> Result {
        for (wanted, lost) in [(30, [0, 30, 0]), (60, [0, 50, 10]), (999, [10, 100, 60])] {
            assert_eq!(
                losses(&mut Accounts::new()?, [10, 100, 60], wanted, WHOLE)?,
                lost
            );
        }
        Ok(())
    }

    #[test]
    fn a_list_in_parts_gives_the_same_losses() -> Result {
        assert_eq!(
            losses(&mut Accounts::new()?, [10, 100, 60], 60, 17)?,
            [0, 50, 10]
        );
        Ok(())
    }

    #[test]
    fn shares_follow_the_weights() -> Result {
        let mut accounts = Accounts::new()?;
        accounts.set(1, 300, NO_LIMIT)?;
        assert_eq!(losses(&mut accounts, [100, 100], 80, WHOLE)?, [10, 70]);
        assert_eq!(accounts.set(1, 10_001, NO_LIMIT), Err(EINVAL));
        Ok(())
    }

    #[test]
    fn a_limit_holds_with_no_pressure() -> Result {
        let mut accounts = Accounts::new()?;
        accounts.set(1, 0, 20 * UNEVEN)?;
        assert_eq!(losses(&mut accounts, [30, 100], 0, WHOLE)?, [10, 0]);
        assert_eq!(losses(&mut accounts, [30, 100], 15, WHOLE)?, [10, 5]);
        Ok(())
    }

    #[test]
    fn a_setting_covers_the_cgroups_below() -> Result {
        let mut accounts = Accounts::new()?;
        assert_eq!(losses(&mut accounts, [50, 40, 40], 10, WHOLE)?, [10, 0, 0]);
        accounts.set(2, 100, NO_LIMIT)?;
        assert_eq!(losses(&mut accounts, [50, 40, 40], 10, WHOLE)?, [0, 5, 5]);
        Ok(())
    }

    #[test]
    fn a_full_table_has_room_again_when_cgroups_die() -> Result {
        let (mut accounts, full) = (Accounts::new()?, MAX_CGROUPS as u64);
        (1..full)
            .rev()
            .try_for_each(|id| accounts.set(id, id, NO_LIMIT))?;
        assert_eq!(
            (accounts.open(full), accounts.set(full, 1, 1)),
            (0, Err(ENOSPC))
        );
        accounts.forget(|id| id % 2 == 0);
        for id in (1..full).step_by(2) {
            let index = accounts.open(id);
            assert_eq!(accounts.at(index).weight, id);
        }
        assert_eq!(accounts.all().len(), MAX_CGROUPS / 2 + 1);
        accounts.set(full, 1, 1)
    }
}
