//! The workloads by name.

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;

use crate::databases::{KeyValue, Memcached, Redis, Sqlite};
use crate::genomics::{Bsw, Chain, Dbg, Fmi, Pileup};
use crate::graphs::{Bfs, PageRank, Sssp};
use crate::llama2::Llama2;
use crate::workload::{Outcome, Setting, Workload, measure};

/// A workload, as `--list` describes it.
#[derive(Serialize)]
pub struct Entry {
    pub name: &'static str,
    family: &'static str,
    /// The benchmark's name in the paper.
    stands_in_for: &'static str,
    #[serde(skip)]
    pub measure: fn(bool, Setting) -> Result<Outcome>,
}

const fn entry<W: Workload>(
    name: &'static str,
    family: &'static str,
    stands_in_for: &'static str,
) -> Entry {
    Entry { name, family, stands_in_for, measure: measure::<W> }
}

pub static CATALOG: [Entry; 12] = [
    entry::<Bfs>("bfs", "graphs", "bfs"),
    entry::<PageRank>("pr", "graphs", "pr"),
    entry::<Sssp>("sssp", "graphs", "sssp"),
    entry::<Bsw>("bsw", "genomics", "bsw"),
    entry::<Chain>("chain", "genomics", "chain"),
    entry::<Dbg>("dbg", "genomics", "dbg"),
    entry::<Fmi>("fmi", "genomics", "fmi"),
    entry::<Pileup>("pileup", "genomics", "pileup"),
    entry::<Llama2>("llama2", "llm", "llama2-gen"),
    entry::<KeyValue<Redis>>("redis", "databases", "redis"),
    entry::<KeyValue<Memcached>>("memcached", "databases", "memcached"),
    entry::<Sqlite>("sqlite", "databases", "hyrise"),
];

/// Parses a workload's name.
pub fn parser() -> impl TypedValueParser<Value = &'static Entry> {
    PossibleValuesParser::new(CATALOG.iter().map(|entry| entry.name))
        .try_map(|name| CATALOG.iter().find(|entry| entry.name == name).ok_or("no such workload"))
}
