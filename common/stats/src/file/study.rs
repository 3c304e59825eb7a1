//! One run on many modelled machines.

use serde::{Deserialize, Serialize};

/// What Toleo adds on one machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Point {
    /// What was set: a cache's entries, a link's GB/s, or the bytes that an entry covers.
    pub setting: f64,
    /// Toleo's time less CI's, as a share of the time with no protection.
    pub added: f64,
    /// Half the width of the 95% confidence interval that the sample gives for that.
    pub added_error: Option<f64>,
    /// The share of fills whose version is cached. This is counted.
    pub version_hits: f64,
}

/// One way in which the paper's simulator differs from its text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Difference {
    /// `reach`, `direct_mapped`, `no_overflow`, `fast_link` or `slow_device`.
    pub name: String,
    /// What Toleo adds with only this one.
    pub alone: f64,
    /// And with those before it too.
    pub so_far: f64,
}

/// The machines differ in their version caches and their device.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Study {
    /// As the paper's text has them.
    pub paper: Point,
    /// As its simulator has them.
    pub artifact: Point,
    /// As the text has them, but an entry covers 2 MiB.
    pub huge_pages: Point,
    /// The steps from the text to the simulator.
    pub differences: Vec<Difference>,
    /// Caches of more and more entries, with twice as many overflow blocks, on the paper's link.
    pub caches: Vec<Point>,
    /// The same on the widest of the links.
    pub caches_on_widest_link: Vec<Point>,
    /// Wider and wider links, behind the paper's caches.
    pub links: Vec<Point>,
    /// The same behind the largest of the caches.
    pub links_behind_largest_cache: Vec<Point>,
}
