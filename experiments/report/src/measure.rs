//! What variants are compared by: times, the user's metrics, and the signs of pressure.

use std::collections::BTreeSet;

use crate::figure::Figure;
use crate::run::{Run, printable};
use crate::unit::{Unit, significant};

/// The most metrics in the page. The CSV file has the others too.
pub const MAX_SHOWN: usize = 24;

const GUEST_TIME: Measure = Measure::Figure("Guest's time", Figure::GuestTime);
const MODELLED_TIME: Measure = Measure::Figure("Time under its mode", Figure::OwnTime);
const HOST_TIME: Measure = Measure::Figure("Host's time", Figure::Seconds);
const PRESSURE: [Measure; 2] = [
    Measure::Figure("REKEYs", Figure::Requests("rekey")),
    Measure::Figure("Rejected UPDATEs", Figure::Requests("rejected")),
];

#[derive(Clone, Copy)]
pub enum Measure<'a> {
    /// With its heading.
    Figure(&'a str, Figure),
    /// By its name.
    Metric(&'a str),
}

/// Every name that some run has a metric of, in order.
pub fn metric_names(runs: &[Run]) -> BTreeSet<&str> {
    runs.iter().flat_map(|run| run.stats.metrics.keys()).map(String::as_str).collect()
}

impl<'a> Measure<'a> {
    /// All that some run that passed has.
    pub fn tabled(runs: &'a [Run]) -> Vec<Self> {
        let metrics = metric_names(runs).into_iter().take(MAX_SHOWN).map(Self::Metric);
        let all = [GUEST_TIME, MODELLED_TIME, HOST_TIME].into_iter().chain(metrics).chain(PRESSURE);
        all.filter(|it| runs.iter().any(|run| run.passed() && it.of(run).is_some())).collect()
    }

    /// The same, without a time that a better one makes needless, and without counts that are all 0.
    pub fn charted(runs: &'a [Run]) -> Vec<Self> {
        let passed = || runs.iter().filter(|run| run.passed());
        let lacks = |run, times: &[Self]| times.iter().all(|time| time.of(run).is_none());
        let mut measures = Self::tabled(runs);
        measures.retain(|measure| match measure {
            Self::Figure(_, Figure::OwnTime) => passed().any(|run| lacks(run, &[GUEST_TIME])),
            Self::Figure(_, Figure::Seconds) => {
                passed().any(|run| lacks(run, &[GUEST_TIME, MODELLED_TIME]))
            }
            Self::Figure(_, Figure::Requests(_)) => passed().any(|run| measure.of(run) > Some(0.0)),
            _ => true,
        });
        measures
    }

    pub fn of(self, run: &Run) -> Option<f64> {
        match self {
            Self::Figure(_, figure) => figure.of(run),
            Self::Metric(name) => run.stats.metrics.get(name).copied(),
        }
    }

    pub fn heading(self) -> String {
        let (Self::Figure(heading, _) | Self::Metric(heading)) = self;
        printable(heading)
    }

    /// Where it comes from.
    pub fn basis(self) -> String {
        match self {
            Self::Figure(_, figure) => figure.basis().to_string(),
            Self::Metric(_) => "metric".to_owned(),
        }
    }

    pub fn is_count(self) -> bool {
        matches!(self, Self::Figure(_, figure) if figure.unit() == Unit::Count)
    }

    pub fn show(self, value: f64) -> String {
        let is_time = matches!(self, Self::Figure(_, figure) if figure.unit() == Unit::Seconds);
        match value {
            _ if !is_time => significant(value),
            1e-7..1.0 => significant(value * 1e3) + " ms",
            1e3..1e9 => format!("{value:.0} s"),
            _ => significant(value) + " s",
        }
    }
}
