//! One stats file, and which runs a mean covers.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use crate::stats::{Costs, Pages, Stats, Tier, Unprotected, entry};

/// One stats file.
#[derive(Debug)]
pub struct Run {
    path: PathBuf,
    name: String,
    /// The same for the seeds and repeats of one workload.
    workload: String,
    pub(crate) stats: Stats,
}

impl Run {
    pub(crate) fn new(path: PathBuf, stats: Stats) -> Self {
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

    fn file_stem(&self) -> String {
        self.path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub(crate) fn command(&self) -> Option<String> {
        let words = self.stats.config.as_ref()?.get("command")?.as_array()?;
        shlex::Quoter::new().allow_nul(true).join(words.iter().filter_map(Value::as_str)).ok()
    }

    /// A key of `config`, as text.
    pub(crate) fn setting(&self, key: &str) -> Option<String> {
        match self.stats.config.as_ref()?.get(key)? {
            Value::Null => None,
            Value::String(text) => Some(text.clone()),
            other => Some(other.to_string()),
        }
    }

    /// What its counted figures cover.
    pub(crate) fn scope(&self) -> &'static str {
        if self.stats.region.is_some() { "region" } else { "run" }
    }

    /// Other modes have no versions, whatever their counters say.
    pub(crate) fn has_versions(&self) -> bool {
        self.setting("mode").is_none_or(|mode| mode == "toleo")
    }

    pub(crate) fn seconds(&self) -> Option<f64> {
        let region = self.stats.region.as_ref().and_then(|region| region.seconds);
        region.or(self.stats.seconds.as_ref().and_then(|seconds| seconds.command.or(seconds.total)))
    }

    pub(crate) fn pages(&self) -> Option<Pages> {
        let pages = self.stats.region.as_ref().and_then(|region| region.pages).or(self.stats.pages);
        pages.filter(|pages| pages.touched() > 0.0)
    }

    pub(crate) fn engine(&self, key: &str) -> Option<f64> {
        let region = self.stats.region.as_ref().and_then(|region| region.engine.as_ref());
        counter(region.or(self.stats.engine.as_ref()), key)
    }

    pub(crate) fn requests(&self, key: &str) -> Option<f64> {
        let region = self.stats.region.as_ref().and_then(|region| region.requests.as_ref());
        counter(region.or(self.stats.requests.as_ref()), key)
    }

    pub(crate) fn tier(&self, name: &str) -> Option<&Tier> {
        let region = self.stats.region.as_ref().and_then(|region| entry(&region.tiers, name));
        region.or(entry(&self.stats.tiers, name))
    }

    pub(crate) fn has_pool(&self) -> bool {
        self.tier("pool").is_some_and(|pool| pool.bytes > Some(0))
    }

    pub(crate) fn unprotected(&self) -> &[Unprotected] {
        self.stats.unprotected.as_deref().unwrap_or_default()
    }

    pub(crate) fn instructions(&self) -> Option<f64> {
        counter(self.stats.model.as_ref()?.counted.as_ref(), "instructions")
    }

    pub(crate) fn costs(&self, scheme: &str) -> Option<&Costs> {
        entry(&self.stats.model.as_ref()?.modelled, scheme)
    }
}

fn counter(counters: Option<&Map<String, Value>>, key: &str) -> Option<f64> {
    counters?.get(key)?.as_f64()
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

    /// The mean over the workloads that have a value, each with the same weight, and their number.
    pub fn mean(&self, value: impl Fn(&Run) -> Option<f64>) -> Option<(f64, usize)> {
        let of_workload = |runs: &Vec<&Run>| mean(runs.iter().filter_map(|run| value(run)));
        mean(self.0.values().filter_map(of_workload).map(|(mean, _)| mean))
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<(f64, usize)> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    Some((sum / count as f64, count)).filter(|(mean, _)| mean.is_finite())
}
