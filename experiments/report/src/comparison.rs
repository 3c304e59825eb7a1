//! Our means beside the paper's.

use std::fmt;

use crate::averages::{geometric_mean, median};
use crate::figure::{Basis, Figure};
use crate::paper::{CLAIMS, Claim};
use crate::run::{Run, Workloads};
use crate::unit::Unit;

/// One of the paper's figures, and ours.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// What it is.
    pub figure: &'static str,
    /// Whether ours is counted or modelled.
    pub basis: Basis,
    /// Our mean over workloads, if any has the figure.
    pub ours: Option<f64>,
    /// Their median.
    pub median: Option<f64>,
    /// Their geometric mean. For time or latency that is added, it is that of the factors.
    pub geometric_mean: Option<f64>,
    /// The paper's.
    pub paper: Claim,
    /// The unit of both.
    pub unit: Unit,
    /// How many workloads are in our mean.
    pub workloads: usize,
}

/// A row for each of the paper's figures. It displays as a table in plain text.
#[derive(Clone, Debug, PartialEq)]
pub struct Comparison {
    /// Always the same figures, in the same order.
    pub rows: Vec<Row>,
}

/// Means over workloads. They leave out failed runs, and variants unless there are no others.
pub fn comparison(runs: &[Run]) -> Comparison {
    let workloads = Workloads::of(runs);
    let row = |(name, figure, paper): (_, Figure, _)| {
        let values = workloads.values(|run| figure.of(run));
        let is_added = matches!(
            figure,
            Figure::Overhead(_) | Figure::FreshnessOverhead | Figure::AddedLatency(_)
        );
        let (median, geometric_mean) =
            (median(&values), geometric_mean(&values, if is_added { 100.0 } else { 0.0 }));
        let (ours, workloads) = figure.mean(&workloads).unzip();
        let (basis, unit, workloads) = (figure.basis(), figure.unit(), workloads.unwrap_or(0));
        Row { figure: name, basis, ours, median, geometric_mean, paper, unit, workloads }
    };
    Comparison { rows: CLAIMS.map(row).into() }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.rows.iter().map(|row| row.figure.len()).max().unwrap_or(0);
        let mut line = |[figure, basis, ours, paper, median, geometric]: [&str; 6]| {
            writeln!(
                f,
                "{figure:width$}  {basis:8}  {ours:>9}  {paper:>9}  {median:>9}  {geometric:>9}"
            )
        };
        line(["Figure", "Basis", "Ours", "Paper", "Median", "Geometric"])?;
        self.rows.iter().try_for_each(|row| {
            let [ours, median, geometric] =
                [row.ours, row.median, row.geometric_mean].map(|it| row.unit.show_or_dash(it));
            line([
                row.figure,
                &row.basis.to_string(),
                &ours,
                &row.paper.show(row.unit),
                &median,
                &geometric,
            ])
        })
    }
}
