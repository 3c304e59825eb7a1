//! One stats file, and which runs a mean covers.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;
use toleo_stats::{Buses, Document, Tiers, Unprotected};

use crate::averages::mean;
use crate::sizes::Pages;

/// One stats file.
#[derive(Debug)]
pub struct Run {
    path: PathBuf,
    name: String,
    /// The same for the seeds and repeats of one workload.
    workload: String,
    pub(crate) stats: Document,
}

impl Run {
    pub(crate) fn new(path: PathBuf, stats: Document) -> Self {
        let mut run = Self { path, name: String::new(), workload: String::new(), stats };
        let names = [run.label().map(str::to_owned), run.command(), run.setting("trace")];
        let name = names.into_iter().flatten().find(|name| !name.trim().is_empty());
        run.name = printable(&name.unwrap_or_else(|| run.file_stem()));
        run.workload = match run.name.rsplit_once(" seed=") {
            Some((workload, seed)) if seed.parse::<u64>().is_ok() => workload.to_owned(),
            _ => run.name.clone(),
        };
        run
    }

    /// Its label, or else its command, its trace or its file's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The file that it came from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it exited with 0.
    pub fn passed(&self) -> bool {
        self.stats.outcome == "exited" && self.stats.exit_code == 0
    }

    /// Whether its label has a `/`.
    pub fn is_variant(&self) -> bool {
        self.label().is_some_and(|label| label.contains('/'))
    }

    fn label(&self) -> Option<&str> {
        self.stats.label.as_deref().filter(|label| !label.trim().is_empty())
    }

    /// Its label, or else its file's name. That tells apart runs of one command.
    pub(crate) fn file_name(&self) -> String {
        printable(&self.label().map_or_else(|| self.file_stem(), str::to_owned))
    }

    fn file_stem(&self) -> String {
        self.path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub(crate) fn command(&self) -> Option<String> {
        let words = self.stats.config.command.as_ref()?;
        shlex::Quoter::new().allow_nul(true).join(words.iter().map(String::as_str)).ok()
    }

    /// A key of `config`, as text.
    pub(crate) fn setting(&self, key: &str) -> Option<String> {
        match self.stats.get(&format!("config.{key}"))? {
            Value::String(text) => Some(text.clone()),
            other => Some(other.to_string()),
        }
    }

    /// A replay has no mode, and is under Toleo.
    pub(crate) fn mode(&self) -> &str {
        self.stats.config.mode.as_deref().unwrap_or("toleo")
    }

    /// Its name without its seed, and without what tells it from runs of the same name.
    pub(crate) fn workload(&self) -> &str {
        &self.workload
    }

    /// The buses that the model finds saturated under a scheme, if it has that scheme.
    pub(crate) fn saturated_under(&self, scheme: &str) -> Option<Buses> {
        Buses::deserialize(self.stats.get(&format!("model.modelled.{scheme}.saturated"))?).ok()
    }

    /// The buses that the guest saturated, or else those that the model finds so under its mode.
    pub(crate) fn saturated(&self) -> Buses {
        let by_clock = self.stats.clock.as_ref().map(|clock| clock.saturated);
        by_clock.or(self.saturated_under(self.mode())).unwrap_or_default()
    }

    /// What its counted figures cover.
    pub(crate) fn scope(&self) -> &'static str {
        if self.stats.region.is_some() { "region" } else { "run" }
    }

    /// Other modes have no versions, whatever their counters say.
    pub(crate) fn has_versions(&self) -> bool {
        self.mode() == "toleo"
    }

    /// The region's part of the stats that has this name, if there is one.
    fn in_region(&self, part: &str) -> Option<&Value> {
        self.stats.get(&format!("region.{part}"))
    }

    /// A count by its part of the stats and its key: the region's, or else the whole run's.
    pub(crate) fn count(&self, part: &str, key: &str) -> Option<f64> {
        let scope = if self.in_region(part).is_some() { "region." } else { "" };
        self.stats.number(&format!("{scope}{part}.{key}"))
    }

    pub(crate) fn seconds(&self) -> Option<f64> {
        ["region.seconds", "seconds.command", "seconds.total"]
            .iter()
            .find_map(|it| self.stats.number(it))
    }

    pub(crate) fn pages(&self) -> Option<Pages> {
        let region = self.stats.region.filter(|_| self.in_region("pages").is_some());
        Some(Pages(region.map_or(self.stats.pages, |it| it.pages))).filter(|it| it.touched() > 0.0)
    }

    pub(crate) fn tiers(&self) -> Tiers {
        let region = self.stats.region.filter(|_| self.in_region("tiers").is_some());
        region.map_or(self.stats.tiers, |region| region.tiers)
    }

    pub(crate) fn has_pool(&self) -> bool {
        self.tiers().pool.bytes > 0
    }

    pub(crate) fn unprotected(&self) -> &[Unprotected] {
        &self.stats.unprotected
    }
}

/// One line, with no character that XML forbids.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

/// Adds the file's name to runs that would have the same name, or its path if that is not enough.
pub fn tell_apart(runs: &mut [Run]) {
    let mut stems = HashMap::<_, Vec<_>>::new();
    runs.iter().for_each(|run| stems.entry(run.name.clone()).or_default().push(run.file_stem()));
    for run in runs.iter_mut().filter(|run| stems[&run.name].len() > 1) {
        let stem = run.file_stem();
        let is_shared = stems[&run.name].iter().filter(|other| **other == stem).count() > 1;
        let file =
            if is_shared || run.name == stem { run.path.display().to_string() } else { stem };
        run.name += &format!(" ({})", printable(&file));
    }
}

/// The runs that count in a mean, by workload.
pub struct Workloads<'a>(BTreeMap<&'a str, Vec<&'a Run>>);

impl<'a> Workloads<'a> {
    /// Takes the runs that passed, and of those the variants only if there are no others.
    pub fn of(runs: &'a [Run]) -> Self {
        let passed = runs.iter().filter(|run| run.passed());
        let only_variants = passed.clone().all(Run::is_variant);
        let mut workloads = BTreeMap::<_, Vec<_>>::new();
        for run in passed.filter(|run| only_variants || !run.is_variant()) {
            workloads.entry(run.workload.as_str()).or_default().push(run);
        }
        Self(workloads)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn contains(&self, run: &Run) -> bool {
        let runs = self.0.get(run.workload.as_str());
        runs.is_some_and(|runs| runs.iter().any(|counted| std::ptr::eq(*counted, run)))
    }

    /// The value of each workload that has one: the mean of its runs'.
    pub fn values(&self, value: impl Fn(&Run) -> Option<f64>) -> Vec<f64> {
        let of_workload =
            |runs: &Vec<&Run>| mean(&Vec::from_iter(runs.iter().filter_map(|run| value(run))));
        self.0.values().filter_map(of_workload).collect()
    }

    /// The mean of those, each with the same weight, and their number.
    pub fn mean(&self, value: impl Fn(&Run) -> Option<f64>) -> Option<(f64, usize)> {
        let values = self.values(value);
        mean(&values).map(|mean| (mean, values.len()))
    }
}
