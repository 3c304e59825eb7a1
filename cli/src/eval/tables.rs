//! The tables that `toleo eval` prints: one row for each run.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use serde_json::Value;

/// A run's stats, with its workload's own line under `workload`.
struct Run(Value);

impl Run {
    fn at(&self, pointer: &str) -> f64 {
        self.0.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)
    }

    fn pages(&self, pointer: &str) -> [f64; 3] {
        ["flat", "uneven", "full"].map(|format| self.at(&format!("{pointer}/{format}")))
    }

    /// Percent of an owner's pages that are not flat.
    fn upgraded(&self, owner: &str) -> f64 {
        let [flat, uneven, full] = self.pages(&format!("/owners/{owner}"));
        100.0 * (uneven + full) / (flat + uneven + full)
    }

    fn share(&self, format: usize) -> f64 {
        let pages = self.pages("/region/pages");
        100.0 * pages[format] / pages.iter().sum::<f64>()
    }

    fn hits(&self, cache: &str) -> f64 {
        let [hits, misses] =
            ["hits", "misses"].map(|key| self.at(&format!("/region/engine/{cache}_{key}")));
        100.0 * hits / (hits + misses)
    }

    fn overhead(&self, scheme: &str) -> f64 {
        100.0 * (self.at(&format!("/model/modelled/{scheme}/slowdown")) - 1.0)
    }
}

/// A heading, digits after the point, and the figure.
type Column = (&'static str, usize, fn(&Run) -> f64);

const COUNTED: &[Column] = &[
    ("data/LLC", 0, |run| run.at("/workload/footprint_bytes") / run.at("/config/llc")),
    ("MPKI", 1, |run| {
        1000.0 * run.at("/model/counted/fills") / run.at("/model/counted/instructions")
    }),
    ("uneven%", 1, |run| run.share(1)),
    ("full%", 2, |run| run.share(2)),
    ("user%", 1, |run| run.upgraded("user")),
    ("kernel%", 1, |run| run.upgraded("kernel")),
    ("versions%", 1, |run| run.hits("version")),
    ("MACs%", 1, |run| run.hits("mac")),
    ("dynamic KiB", 0, |run| run.at("/region/dynamic_bytes") / 1024.0),
    ("REKEYs", 0, |run| run.at("/region/requests/rekey")),
    ("rejected", 0, |run| run.at("/region/requests/rejected")),
];

const TIERS: &[Column] = &[
    ("pool fills%", 1, |run| {
        100.0 * run.at("/region/tiers/pool/fills") / run.at("/region/engine/fills")
    }),
    ("UPDATEs", 0, |run| run.at("/region/requests/update")),
    ("local RESETs", 0, |run| run.at("/region/tiers/local/resets")),
    ("pool RESETs", 0, |run| run.at("/region/tiers/pool/resets")),
    ("touched pages", 0, |run| run.pages("/region/pages").iter().sum()),
    ("peak KiB", 0, |run| run.at("/peak/dynamic_bytes") / 1024.0),
];

const MODELLED: &[Column] = &[
    ("ci%", 1, |run| run.overhead("ci")),
    ("toleo%", 1, |run| run.overhead("toleo")),
    ("merkle%", 1, |run| run.overhead("merkle")),
    ("invisimem%", 1, |run| run.overhead("invisimem")),
    ("none, ns", 0, |run| run.at("/model/modelled/none/read_latency_ns/total")),
    ("toleo, ns", 0, |run| run.at("/model/modelled/toleo/read_latency_ns/total")),
    ("none, B/instr", 2, |run| run.at("/model/modelled/none/bytes_per_instruction")),
    ("toleo, B/instr", 2, |run| run.at("/model/modelled/toleo/bytes_per_instruction")),
];

fn load(path: &PathBuf) -> Result<Run> {
    let mut stats: Value = serde_json::from_slice(&fs::read(path)?)?;
    let log = fs::read(path.with_extension("log")).unwrap_or_default();
    let mut lines =
        log.split(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok());
    stats["workload"] = lines.find(Value::is_object).unwrap_or_default();
    Ok(Run(stats))
}

fn table(title: &str, columns: &[Column], runs: &[Run]) -> String {
    let row = |label: &str, cell: &dyn Fn(&Column) -> String| {
        let cells =
            columns.iter().map(|column| format!("{:>1$}", cell(column), column.0.len().max(5) + 2));
        format!("{label:<22}{}\n", cells.collect::<String>())
    };
    let rows = runs.iter().map(|run| {
        row(run.0["label"].as_str().unwrap_or_default(), &|(_, digits, figure)| {
            format!("{:.digits$}", figure(run))
        })
    });
    format!("{title}\n{}{}", row("", &|column| column.0.to_owned()), rows.collect::<String>())
}

/// The runs that passed, from their stats files.
pub fn render(files: &[PathBuf]) -> Result<String> {
    let mut runs = files.iter().map(load).collect::<Result<Vec<_>>>()?;
    runs.retain(|run| run.0["exit_code"] == 0);
    let counted =
        "Counted, in the region. user% and kernel% are each one's pages that are not flat.";
    let modelled = "Modelled: time added to no protection, read latency, and traffic.";
    let mut tables = vec![table(counted, COUNTED, &runs), table(modelled, MODELLED, &runs)];
    if runs.iter().any(|run| run.at("/tiers/pool/bytes") > 0.0) {
        let tiers = "Counted, in the region but for the dynamic area's peak: the two tiers.";
        tables.push(table(tiers, TIERS, &runs));
    }
    Ok(tables.join("\n"))
}
