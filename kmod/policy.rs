// SPDX-License-Identifier: GPL-2.0

//! Which pages to downgrade under pressure. To add a policy, write it here and list it in [`ALL`].

use crate::abi::UpgradedPage;

/// A choice of victims.
pub(crate) trait Policy: Sync {
    /// Its name in sysfs.
    fn name(&self) -> &'static str;

    /// Pages with higher scores are downgraded first.
    fn score(&self, page: &UpgradedPage) -> u64;
}

/// Every policy. The first is the default.
pub(crate) static ALL: &[&dyn Policy] = &[&LeastRecentlyUpdated, &OldestUpgrade, &LargestAged];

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
