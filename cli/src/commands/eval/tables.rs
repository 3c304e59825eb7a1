//! The tables that `toleo eval` prints: one row for each run.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use serde::Deserialize;
use toleo_stats::{ByFormat, Counts, Document, Owners, Region, Schemes};

use super::listed::Listed;

/// The parts of a run's stats that the tables show.
struct Run {
    stats: Document,
    region: Region,
    owners: Owners,
    counted: Counts,
    modelled: Schemes,
    /// Bytes, from the workload's own line in the log.
    footprint: f64,
    paper_mpki: f64,
}

#[derive(Deserialize)]
struct Workload {
    footprint_bytes: f64,
}

fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole as f64
}

fn touched(pages: ByFormat) -> u64 {
    pages.flat + pages.uneven + pages.full
}

/// Percent of the pages that are not flat.
fn upgraded(pages: ByFormat) -> f64 {
    percent(pages.uneven + pages.full, touched(pages))
}

fn hits(hits: u64, misses: u64) -> f64 {
    percent(hits, hits + misses)
}

fn overhead(slowdown: Option<f64>) -> f64 {
    100.0 * (known(slowdown) - 1.0)
}

fn known(figure: Option<f64>) -> f64 {
    figure.unwrap_or(f64::NAN)
}

/// A heading, digits after the point, and the figure.
type Column = (&'static str, usize, fn(&Run) -> f64);

const COUNTED: &[Column] = &[
    ("data/LLC", 0, |run| run.footprint / known(run.stats.config.llc.map(|it| it as f64))),
    ("MPKI", 2, |run| 10.0 * percent(run.counted.fills, run.counted.instructions.unwrap_or(0))),
    ("paper's", 2, |run| run.paper_mpki),
    ("uneven%", 1, |run| percent(run.region.pages.uneven, touched(run.region.pages))),
    ("full%", 2, |run| percent(run.region.pages.full, touched(run.region.pages))),
    ("user%", 1, |run| upgraded(run.owners.user)),
    ("kernel%", 1, |run| upgraded(run.owners.kernel)),
    ("versions%", 1, |run| hits(run.region.engine.version_hits, run.region.engine.version_misses)),
    ("MACs%", 1, |run| hits(run.region.engine.mac_hits, run.region.engine.mac_misses)),
    ("dynamic KiB", 0, |run| run.region.dynamic_bytes as f64 / 1024.0),
    ("REKEYs", 0, |run| run.region.requests.rekey as f64),
    ("rejected", 0, |run| run.region.requests.rejected as f64),
];

const TIERS: &[Column] = &[
    ("pool fills%", 1, |run| percent(run.region.tiers.pool.fills, run.region.engine.fills)),
    ("UPDATEs", 0, |run| run.region.requests.update as f64),
    ("local RESETs", 0, |run| run.region.tiers.local.resets as f64),
    ("pool RESETs", 0, |run| run.region.tiers.pool.resets as f64),
    ("touched pages", 0, |run| touched(run.region.pages) as f64),
    ("peak KiB", 0, |run| run.stats.peak.dynamic_bytes as f64 / 1024.0),
];

const MODELLED: &[Column] = &[
    ("ci%", 1, |run| overhead(run.modelled.ci.slowdown)),
    ("toleo%", 1, |run| overhead(run.modelled.toleo.slowdown)),
    ("merkle%", 1, |run| overhead(run.modelled.merkle.slowdown)),
    ("invisimem%", 1, |run| overhead(run.modelled.invisimem.slowdown)),
    ("none, ns", 0, |run| run.modelled.none.read_latency_ns.total),
    ("toleo, ns", 0, |run| run.modelled.toleo.read_latency_ns.total),
    ("p99", 0, |run| known(run.modelled.toleo.read_latency_percentiles_ns.map(|it| it.p99))),
    ("DDR%", 0, |run| 100.0 * known(run.modelled.toleo.load.map(|it| it.ddr))),
    ("pool%", 0, |run| 100.0 * known(run.modelled.toleo.load.map(|it| it.cxl_memory))),
    ("link%", 0, |run| 100.0 * known(run.modelled.toleo.load.map(|it| it.cxl_toleo))),
    ("none, B/instr", 2, |run| known(run.modelled.none.bytes_per_instruction)),
    ("toleo, B/instr", 2, |run| known(run.modelled.toleo.bytes_per_instruction)),
];

fn load(path: &PathBuf, listed: &[Listed]) -> Result<Run> {
    let stats = Document::parse(&fs::read(path)?)?;
    let log = fs::read(path.with_extension("log")).unwrap_or_default();
    let workload: Option<Workload> =
        log.split(|&byte| byte == b'\n').find_map(|line| serde_json::from_slice(line).ok());
    let model = stats.model.clone().unwrap_or_default();
    let name = stats.label.as_deref().and_then(|label| label.split('/').next());
    Ok(Run {
        paper_mpki: known(
            listed.iter().find(|it| Some(&*it.name) == name).and_then(|it| it.paper_mpki),
        ),
        region: stats.region.unwrap_or_default(),
        owners: stats.owners.unwrap_or_default(),
        counted: model.counted,
        modelled: model.modelled,
        footprint: known(workload.map(|it| it.footprint_bytes)),
        stats,
    })
}

fn table(title: &str, columns: &[Column], runs: &[Run]) -> String {
    let row = |label: &str, cell: &dyn Fn(&Column) -> String| {
        let cells =
            columns.iter().map(|column| format!("{:>1$}", cell(column), column.0.len().max(5) + 2));
        format!("{label:<22}{}\n", cells.collect::<String>())
    };
    let rows = runs.iter().map(|run| {
        row(run.stats.label.as_deref().unwrap_or_default(), &|(_, digits, figure)| {
            Some(figure(run))
                .filter(|it| !it.is_nan())
                .map_or("-".to_owned(), |it| format!("{it:.digits$}"))
        })
    });
    format!("{title}\n{}{}", row("", &|column| column.0.to_owned()), rows.collect::<String>())
}

/// The runs that passed, from their stats files.
pub fn render(files: &[PathBuf], listed: &[Listed]) -> Result<String> {
    let mut runs = files.iter().map(|file| load(file, listed)).collect::<Result<Vec<_>>>()?;
    runs.retain(|run| run.stats.exit_code == 0);
    let counted =
        "Counted, in the region. user% and kernel% are each one's pages that are not flat.";
    let modelled = "Modelled: time added to no protection, read latency, each bus's load under Toleo, and traffic.";
    let mut tables = vec![table(counted, COUNTED, &runs), table(modelled, MODELLED, &runs)];
    runs.retain(|run| run.stats.tiers.pool.bytes > 0);
    if !runs.is_empty() {
        let tiers = "Counted, in the region but for the dynamic area's peak: the two tiers.";
        tables.push(table(tiers, TIERS, &runs));
    }
    Ok(tables.join("\n"))
}
