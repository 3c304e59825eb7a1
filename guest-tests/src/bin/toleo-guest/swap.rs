//! Self-checking data that goes through swap. Each takes its MiB.

use crate::region::Region;
use crate::scenario::Scenario;

pub const SCENARIOS: &[Scenario] = &[
    ("hold", |mib| Region::new(mib[0] << 8).check()),
    ("paged_out", |mib| {
        let region = Region::new(mib[0] << 8);
        region.advise(libc::MADV_PAGEOUT);
        region.check();
    }),
];
