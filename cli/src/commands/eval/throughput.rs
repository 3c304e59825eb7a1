//! The table that `toleo eval --tiering` prints: what each program measured, and what its kernel did.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use toleo_stats::Document;

use super::tiering::Trial;

const TITLE: &str = "Operations a second by the guest's modelled clock: over the whole load, and settled in its last third.
Counts are the region's. The moves are repaid when the run would have caught up with the one that it is set against.";
const HEADINGS: [&str; 11] = [
    "ops/s",
    "change%",
    "settled",
    "change%",
    "pages moved",
    "pool fills%",
    "versions%",
    "RESETs",
    "REKEYs",
    "rejected",
    "repaid, ms",
];

/// The seconds after which a run has done as much as its base, if both go on at their settled rates.
/// `None` if it never catches up.
fn repaid(run: &Document, base: &Document) -> Option<f64> {
    let settled = |run: &Document| run.number("metrics.settled_ops_per_second");
    let shortfall = settled(run)? - run.number("metrics.ops_per_second")?;
    let lost = shortfall.max(0.0) * run.number("clock.region_seconds")?;
    Some(settled(run)? - settled(base)?).filter(|&gain| gain > 0.0).map(|gain| lost / gain)
}

/// The runs that passed.
pub struct Results(Vec<Document>);

impl Results {
    pub fn read(files: &[PathBuf]) -> Result<Self> {
        let runs = files.iter().map(|file| Ok(Document::parse(&fs::read(file)?)?));
        let mut runs = runs.collect::<Result<Vec<_>>>()?;
        runs.retain(|run| run.exit_code == 0);
        Ok(Self(runs))
    }

    fn of(&self, label: &str) -> Option<&Document> {
        self.0.iter().find(|run| run.label.as_deref() == Some(label))
    }

    /// The labels of the runs whose mechanism was to move pages, and moved none.
    pub fn unmoved<'a>(&self, trials: &'a [Trial]) -> Vec<&'a str> {
        let labels = trials.iter().filter(|it| it.must_move).map(|it| it.case.label.as_str());
        let is_unmoved = |run: &Document| run.number("metrics.pages_moved") <= Some(0.0);
        labels.filter(|label| self.of(label).is_some_and(is_unmoved)).collect()
    }

    fn cells(
        &self,
        Trial { case, against, must_move }: &Trial,
    ) -> Option<[String; HEADINGS.len()]> {
        let (run, workload) = (self.of(&case.label)?, case.label.split('/').next()?);
        let base = self.of(&format!("{workload}/{against}"));
        let metric = |run: &Document, name: &str| run.metrics.get(name).copied();
        let change = |name| Some(100.0 * (metric(run, name)? / metric(base?, name)? - 1.0));
        let region = |keys: &str| run.number(&format!("region.{keys}"));
        let percent = |part, rest| Some(100.0 * region(part)? / (region(part)? + region(rest)?));
        let of_toleo = |figure: Option<f64>| figure.filter(|_| run.device.is_some());
        let figures = [
            (metric(run, "ops_per_second"), 0),
            (change("ops_per_second"), 1),
            (metric(run, "settled_ops_per_second"), 0),
            (change("settled_ops_per_second"), 1),
            (metric(run, "pages_moved"), 0),
            (percent("tiers.pool.fills", "tiers.local.fills"), 1),
            (of_toleo(percent("engine.version_hits", "engine.version_misses")), 1),
            (of_toleo(region("requests.reset")), 0),
            (of_toleo(region("requests.rekey")), 0),
            (of_toleo(region("requests.rejected")), 0),
            (
                base.filter(|_| *must_move && against.starts_with("pool"))
                    .and_then(|base| repaid(run, base))
                    .map(|it| it * 1e3),
                1,
            ),
        ];
        Some(figures.map(|(figure, digits)| {
            figure.filter(|it| it.is_finite()).map_or("-".to_owned(), |it| format!("{it:.digits$}"))
        }))
    }

    pub fn table(&self, trials: &[Trial]) -> String {
        let width = trials.iter().map(|trial| trial.case.label.len()).max().unwrap_or(0);
        let row = |label: &str, cells: [String; HEADINGS.len()], against: &str| {
            let cells = cells.iter().zip(HEADINGS);
            let cells = cells.map(|(cell, it)| format!("{cell:>0$}", it.len().max(8) + 2));
            format!("{label:width$}{}  {against}\n", cells.collect::<String>())
        };
        let rows =
            trials.iter().filter_map(|it| Some(row(&it.case.label, self.cells(it)?, &it.against)));
        let headings = row("", HEADINGS.map(str::to_owned), "the change is against");
        format!("{TITLE}\n{headings}{}", rows.collect::<String>())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use toleo_sweep::Case;

    use super::*;

    #[test]
    fn moves_are_repaid_when_the_settled_gain_has_made_up_for_them() {
        let run = |whole: u32, settled: u32| {
            let metrics = json!({"ops_per_second": whole, "settled_ops_per_second": settled});
            let mut run = json!({"schema": 1, "outcome": "exited", "exit_code": 0});
            (run["metrics"], run["clock"]) = (metrics, json!({"region_seconds": 2}));
            Document::parse(run.to_string().as_bytes()).unwrap()
        };
        // It is 120 operations short of its settled rate, and gains 40 in each second.
        assert_eq!(repaid(&run(80, 140), &run(100, 100)), Some(3.0));
        assert_eq!(repaid(&run(80, 90), &run(100, 100)), None);
    }

    #[test]
    fn each_run_is_set_against_its_own_base_and_one_that_moved_nothing_is_named() {
        let runs =
            [("a/pool", 100, 0), ("b/pool", 400, 0), ("b/damon", 500, 7), ("a/damon", 90, 0)];
        let results = Results(Vec::from(runs.map(|(label, ops, moved)| {
            let metrics = json!({"ops_per_second": ops, "pages_moved": moved});
            let run = json!({"schema": 1, "outcome": "exited", "exit_code": 0, "label": label, "metrics": metrics});
            Document::parse(run.to_string().as_bytes()).unwrap()
        })));
        let trials = runs.map(|(label, ..)| Trial {
            case: Case::new(label, ["run"]),
            against: "pool".to_owned(),
            must_move: label.ends_with("damon"),
        });
        let changes = trials.each_ref().map(|trial| results.cells(trial).unwrap()[1].clone());
        assert_eq!(changes, ["0.0", "0.0", "25.0", "-10.0"]);
        assert_eq!(results.unmoved(&trials), ["a/damon"]);
    }
}
