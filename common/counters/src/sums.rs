//! Sums of counters, over an engine's shards and over the parts of a region of interest.

use crate::{EngineCounters, Report, Requests, Tier, TierFigures};

/// Adds `to - from` to `sum`, in each field of a struct but those after `except`.
///
/// A field that is in neither list does not compile, so no new counter can be left out unseen.
macro_rules! add_growth {
    ($struct:ident: $sum:expr, $from:expr, $to:expr; $($count:ident)*; except $($other:ident)*) => {
        let $struct { $($count,)* $($other: _,)* } = $to;
        $($sum.$count += $count.saturating_sub($from.$count);)*
    };
}

impl EngineCounters {
    /// Adds the events between two readings.
    #[doc(hidden)]
    pub fn add_growth(&mut self, from: &Self, to: &Self) {
        add_growth!(Self: self, from, to;
            accesses fills user_fills write_backs stealth_resets violations reencrypted_lines
            unseen_writes freed_word_loads freed_loads version_hits version_misses mac_hits mac_misses;
            except held held_peak held_longest_us);
    }
}

impl Requests {
    /// Adds the requests between two readings.
    #[doc(hidden)]
    pub fn add_growth(&mut self, from: &Self, to: &Self) {
        add_growth!(Self: self, from, to; read update uv_update reset rekey rejected; except);
    }
}

impl TierFigures {
    /// Adds the events between two readings, and takes the later one's place and pages.
    #[doc(hidden)]
    pub fn add_growth(&mut self, from: &Self, to: &Self) {
        add_growth!(Self: self, from, to;
            fills write_backs version_hits version_misses updates resets rekeys;
            except address bytes pages pages_in_use);
        let Self { address, bytes, pages, pages_in_use, .. } = *to;
        *self = Self { address, bytes, pages, pages_in_use, ..*self };
    }
}

impl Report {
    /// Adds what another shard of the same engine has counted for its own frames.
    pub fn add_shard(&mut self, other: &Self) {
        let none = Self::default();
        self.engine.add_growth(&none.engine, &other.engine);
        self.engine.held_longest_us = self.engine.held_longest_us.max(other.engine.held_longest_us);
        for tier in [Tier::Local, Tier::Pool] {
            // The device counts for the whole host.
            add_growth!(TierFigures: self.tiers[tier], none.tiers[tier], other.tiers[tier];
                fills write_backs version_hits version_misses pages_in_use;
                except address bytes updates resets rekeys pages);
        }
    }
}
