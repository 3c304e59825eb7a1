// SPDX-License-Identifier: GPL-2.0

//! Which pages to downgrade under pressure. To add a policy, write it here and list it in [`ALL`].

use crate::{abi::UpgradedPage, tenants::Account};

/// A choice of victims.
pub(crate) trait Policy: Sync {
    /// Its name in sysfs.
    fn name(&self) -> &'static str;

    /// Pages with higher scores are downgraded first.
    fn score(&self, page: &UpgradedPage) -> u64;

    /// The same, for a policy that looks at whose page it is.
    fn score_for(&self, page: &UpgradedPage, _owner: &Account) -> u64 {
        self.score(page)
    }

    /// Whether the tenants' shares decide how much each gives up. Scores then choose among the
    /// pages of one tenant.
    fn is_by_shares(&self) -> bool {
        false
    }
}

/// Every policy. The first is the default.
pub(crate) static ALL: &[&dyn Policy] =
    &[&LeastRecentlyUpdated, &OldestUpgrade, &LargestAged, &Fair];

/// The page whose last UPDATE is the longest ago.
struct LeastRecentlyUpdated;

impl Policy for LeastRecentlyUpdated {
    fn name(&self) -> &'static str {
        "lru"
    }

    fn score(&self, page: &UpgradedPage) -> u64 {
        page.update_age.into()
    }
}

/// The page that left the flat format first, however busy it is.
struct OldestUpgrade;

impl Policy for OldestUpgrade {
    fn name(&self) -> &'static str {
        "oldest"
    }

    fn score(&self, page: &UpgradedPage) -> u64 {
        page.upgrade_age.into()
    }
}

/// Full entries first, but an uneven one overtakes them when it has been idle four times as long.
struct LargestAged;

impl Policy for LargestAged {
    fn name(&self) -> &'static str {
        "largest"
    }

    fn score(&self, page: &UpgradedPage) -> u64 {
        page.format.dynamic_bytes() * (u64::from(page.update_age) + 1)
    }
}

/// The least recently updated pages of the tenants that are the furthest over their shares.
struct Fair;

impl Policy for Fair {
    fn name(&self) -> &'static str {
        "fair"
    }

    fn score(&self, page: &UpgradedPage) -> u64 {
        LeastRecentlyUpdated.score(page)
    }

    fn is_by_shares(&self) -> bool {
        true
    }
}
