//! How much trusted version storage each design needs, as in the paper's table.

use serde::Serialize;
use toleo_abi::{FLAT_ENTRY_SIZE, Format, PAGE_SIZE};
use toleo_trip::Counters;

/// One way of storing versions.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Representation {
    /// Its name.
    pub name: &'static str,
    /// Bytes in an entry, or in a tree's leaf.
    pub entry_bytes: f64,
    /// Bytes that this protects.
    pub data_bytes: f64,
    /// Data for each byte of versions.
    pub ratio: f64,
}

/// The designs' sizes, and last the mean of these pages, if there are any.
pub fn representations(pages: &Counters) -> Vec<Representation> {
    let row = |name, entry_bytes: f64, data_bytes: f64| Representation {
        name,
        entry_bytes,
        data_bytes,
        ratio: data_bytes / entry_bytes,
    };
    let trip = |name, dynamic: f64| row(name, FLAT_ENTRY_SIZE as f64 + dynamic, PAGE_SIZE as f64);
    let touched = pages.flat + pages.uneven + pages.full;
    let fixed = [
        row("SGX", 7.0, 64.0),
        row("VAULT", 64.0, 4096.0),
        row("MorphCtr-128", 64.0, 8192.0),
        trip("Trip flat", 0.0),
        trip("Trip uneven", Format::Uneven.dynamic_bytes() as f64),
        trip("Trip full", Format::Full.dynamic_bytes() as f64),
    ];
    let mean =
        (touched > 0).then(|| trip("Trip, this run", pages.used_bytes() as f64 / touched as f64));
    fixed.into_iter().chain(mean).collect()
}
