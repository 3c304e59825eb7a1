//! The workloads by name.

use std::ffi::OsStr;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;

use crate::databases::{KeyValue, Memcached, Redis, Sqlite};
use crate::genomics::{Aligner, Bsw, Bwa, Chain, Dbg, Fmi, Minimap2, Pileup};
use crate::graphs::{Bfs, PageRank, Sssp};
use crate::llama2::Llama2;
use crate::tiering::{RedisStore, Served, Table};
use crate::workload::{Outcome, Setting, Workload, measure};

/// A workload, as `--list` describes it.
#[derive(Serialize)]
pub struct Entry {
    pub name: &'static str,
    family: &'static str,
    /// The benchmark's name in the paper, or nothing.
    stands_in_for: &'static str,
    /// That benchmark's LLC misses for 1,000 instructions.
    paper_mpki: Option<f64>,
    /// Its set-up is long, so it is meant for `--start mark`.
    fast_forward: bool,
    /// The guest CPUs that it is meant for.
    cpus: u32,
    /// The pool that it needs beside a guest's default RAM, for the full input and the quick one.
    pool_mib: [u64; 2],
    #[serde(skip)]
    pub measure: fn(bool, Setting, Option<&OsStr>) -> Result<Outcome>,
}

const fn entry<W: Workload>(
    name: &'static str,
    family: &'static str,
    stands_in_for: &'static str,
    paper_mpki: f64,
) -> Entry {
    let (paper_mpki, measure) = (Some(paper_mpki), measure::<W>);
    Entry {
        name,
        family,
        stands_in_for,
        paper_mpki,
        fast_forward: false,
        cpus: 1,
        pool_mib: [0; 2],
        measure,
    }
}

const fn aligner<W: Workload>(name: &'static str) -> Entry {
    Entry { paper_mpki: None, fast_forward: true, ..entry::<W>(name, "genomics", "", 0.0) }
}

const fn tiering<W: Workload>(name: &'static str) -> Entry {
    Entry { family: "tiering", ..aligner::<W>(name) }
}

#[expect(clippy::approx_constant, reason = "the paper has 3.14 twice")]
pub static CATALOG: [Entry; 18] = [
    entry::<Bfs>("bfs", "graphs", "bfs", 22.57),
    entry::<PageRank>("pr", "graphs", "pr", 133.98),
    entry::<Sssp>("sssp", "graphs", "sssp", 2.41),
    entry::<Bsw>("bsw", "genomics", "bsw", 1.21),
    entry::<Chain>("chain", "genomics", "chain", 0.49),
    entry::<Dbg>("dbg", "genomics", "dbg", 0.47),
    entry::<Fmi>("fmi", "genomics", "fmi", 0.45),
    entry::<Pileup>("pileup", "genomics", "pileup", 0.66),
    entry::<Llama2>("llama2", "llm", "llama2-gen", 57.96),
    entry::<KeyValue<Redis>>("redis", "databases", "redis", 0.76),
    entry::<KeyValue<Memcached>>("memcached", "databases", "memcached", 3.14),
    entry::<Sqlite>("sqlite", "databases", "hyrise", 3.14),
    entry::<Sssp<true>>("sssp-road", "graphs", "sssp", 2.41),
    aligner::<Aligner<Bwa>>("bwa"),
    aligner::<Aligner<Minimap2<false>>>("minimap2"),
    Entry {
        cpus: 2,
        pool_mib: [2048, 256],
        ..aligner::<Aligner<Minimap2<true>>>("minimap2-large")
    },
    tiering::<Served<Table>>("kv"),
    tiering::<Served<RedisStore>>("redis-skewed"),
];

/// Parses a workload's name.
pub fn parser() -> impl TypedValueParser<Value = &'static Entry> {
    PossibleValuesParser::new(CATALOG.iter().map(|entry| entry.name))
        .try_map(|name| CATALOG.iter().find(|entry| entry.name == name).ok_or("no such workload"))
}
