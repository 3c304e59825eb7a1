//! When does Toleo add 2% or less? From the runs that have a study.

use std::fmt;

use toleo_stats::{Point, Study};

use crate::averages::{geometric_mean, mean, median};
use crate::run::{Run, Workloads};

/// The upper end of the paper's 1 to 2%.
pub const GOAL: f64 = 0.02;

type Average = fn(&[f64]) -> Option<f64>;

pub struct Table {
    pub title: &'static str,
    pub note: &'static str,
    pub headings: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

/// What Toleo adds under each preset, why they differ, and what would bring it to 2%. It displays
/// as tables in plain text, or as nothing if no run has a study.
pub struct Answer(pub(crate) Vec<Table>);

pub fn study(run: &Run) -> Option<&Study> {
    run.stats.model.as_ref()?.study.as_ref().filter(|_| run.passed())
}

fn percent(share: f64) -> String {
    format!("{:.1}", 100.0 * share).replace("-0.0", "0.0")
}

/// The least setting from which on the goal is met.
fn least(curve: &[Point]) -> String {
    let met = curve.iter().rev().take_while(|point| point.added <= GOAL).last();
    met.map_or("none".to_owned(), |point| ((point.setting * 100.0).round() / 100.0).to_string())
}

fn each(workloads: &Workloads, figure: impl Fn(&Study) -> Option<f64>) -> Vec<f64> {
    workloads.values(|run| figure(study(run)?))
}

fn presets(runs: &[Run], workloads: &Workloads) -> Table {
    const MACHINES: [fn(&Study) -> Point; 3] =
        [|it| it.paper, |it| it.artifact, |it| it.huge_pages];
    let row = |run: &Run| {
        let it = study(run)?;
        let curves =
            [&it.caches, &it.caches_on_widest_link, &it.links, &it.links_behind_largest_cache];
        let added = MACHINES.map(|machine| percent(machine(it).added));
        Some([&[run.name().to_owned()][..], &added, &curves.map(|curve| least(curve))].concat())
    };
    let averages: [(_, Average); 3] =
        [("mean", mean), ("median", median), ("geometric mean", |it| geometric_mean(it, 1.0))];
    let summaries = averages.map(|(name, average)| {
        let added =
            |machine: fn(&Study) -> Point| average(&each(workloads, |it| Some(machine(it).added)));
        [name.to_owned()]
            .into_iter()
            .chain(MACHINES.map(|it| added(it).map_or("-".to_owned(), percent)))
            .collect()
    });
    Table {
        title: "What Toleo adds to CI (modelled)",
        note: "In percent of the time with no protection. Then the least that brings it to 2%: cache \
               entries on the paper's link and on the widest, and GB/s behind its cache and the largest.",
        headings: &[
            "",
            "paper",
            "artifact",
            "huge pages",
            "entries",
            "on widest",
            "GB/s",
            "behind largest",
        ],
        rows: runs.iter().filter_map(row).chain(summaries).collect(),
    }
}

fn differences(first: &Study, workloads: &Workloads) -> Table {
    let average =
        |figure: &dyn Fn(&Study) -> Option<f64>| mean(&each(workloads, figure)).unwrap_or(0.0);
    let paper = average(&|it| Some(it.paper.added));
    let (gap, mut before) = (paper - average(&|it| Some(it.artifact.added)), paper);
    let share = |closed: f64| if gap.abs() < 1e-3 { "-".to_owned() } else { percent(closed / gap) };
    let rows = first.differences.iter().enumerate().map(|(index, difference)| {
        let alone = average(&|it| Some(it.differences.get(index)?.alone));
        let so_far = average(&|it| Some(it.differences.get(index)?.so_far));
        let step = std::mem::replace(&mut before, so_far) - so_far;
        let name = crate::run::printable(&difference.name);
        vec![name, percent(alone), share(paper - alone), percent(so_far), share(step)]
    });
    Table {
        title: "From the paper's text to its simulator (modelled)",
        note: "The mean that Toleo adds with each difference alone, and with those above it too, and \
               the percent of the gap between the presets that this closes.",
        headings: &["", "alone", "closes", "in turn", "closes"],
        rows: rows.collect(),
    }
}

/// Means leave out failed runs, and variants unless there are no others.
pub fn answer(runs: &[Run]) -> Answer {
    let workloads = Workloads::of(runs);
    let tables = |first| vec![presets(runs, &workloads), differences(first, &workloads)];
    Answer(runs.iter().find_map(study).map(tables).unwrap_or_default())
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Table { title, note, headings, rows } in &self.0 {
            writeln!(f, "{title}\n{note}")?;
            for row in [&headings.iter().map(|&it| it.to_owned()).collect()].into_iter().chain(rows)
            {
                write!(f, "  {:<20}", row[0])?;
                for (cell, heading) in row.iter().zip(*headings).skip(1) {
                    write!(f, "{cell:>0$}", heading.len().max(6) + 2)?;
                }
                writeln!(f)?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_counts_only_if_every_larger_one_meets_the_goal_too() {
        let curve = |added: [f64; 4]| {
            let point = |(setting, added): (u8, f64)| Point {
                added_error: None,
                setting: setting.into(),
                added,
                version_hits: 0.0,
            };
            least(&Vec::from_iter((1..).zip(added).map(point)))
        };
        assert_eq!([curve([0.01, 0.03, 0.02, 0.0]), curve([0.0, 0.0, 0.0, 0.021])], ["3", "none"]);
    }
}
