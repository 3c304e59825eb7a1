//! The file that `--stats` writes, as types for its writers and its readers alike.
//!
//! An engine sends [`Report`]s while it runs. [`Figures`] gathers them into [`Stats`], which is the
//! file, and [`Document`] reads such a file.

mod document;
mod figures;
mod file;
mod table;

pub use document::{Document, ReadError};
pub use figures::Figures;
pub use file::{
    BusBytes, Bytes, Config, Cost, Counts, Difference, Discarded, Dump, FastForward, Filled,
    Latency, Metadata, Model, OutOfMemory, PageMap, Peak, Percentiles, Point, RaisedFault, Region,
    ResetChance, SCHEMA, Sample, Sampled, Schemes, Seconds, Stats, Study, TierSample, Unprotected,
};
pub use table::to_table;
pub use toleo_counters::*;
// These are no part of the file. Programs that were written against a release name them here.
pub use {
    toleo_control::{Attack, Cause, Event, Injection, Order, Stop},
    toleo_journal::Step,
};

/// The JSON Schema of [`Stats`]. A test makes it from the types, so that no build has to.
pub const JSON_SCHEMA: &str = include_str!("../schema.json");

#[cfg(test)]
mod tests {
    use schemars::generate::SchemaSettings;
    use schemars::transform::RecursiveTransform;

    #[test]
    fn the_schema_is_that_of_the_types() {
        let drop_defaults =
            RecursiveTransform(|it: &mut schemars::Schema| _ = it.remove("default"));
        let generator =
            SchemaSettings::draft2020_12().with_transform(drop_defaults).into_generator();
        let schema = format!("{:#}\n", generator.into_root_schema_for::<super::Stats>().as_value());
        if schema != super::JSON_SCHEMA {
            let new = std::env::temp_dir().join("toleo-schema.json");
            std::fs::write(&new, schema).unwrap();
            panic!("the types have changed: copy {} to common/stats/schema.json", new.display());
        }
    }
}
