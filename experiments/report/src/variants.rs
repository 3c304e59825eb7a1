//! Groups the runs that differ only in their seed.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Map, Value};

use crate::averages::mean;
use crate::measure::Measure;
use crate::run::{Run, printable};

/// The seeds and repeats of one experiment.
pub struct Variant<'a> {
    pub name: String,
    pub mode: &'a str,
    /// Its runs that exited with 0.
    pub passed: Vec<&'a Run>,
    /// How many others it has.
    pub failed: usize,
}

/// A measure over a variant's runs.
pub struct Spread {
    pub values: Vec<f64>,
    pub mean: f64,
    pub least: f64,
    pub most: f64,
}

/// Takes `KEY=VALUE` out of a name such as `sort/llc=1M,mode=ci`, if the value `fits`.
pub fn without(name: &str, key: &str, fits: impl Fn(&str) -> bool) -> String {
    let Some((workload, settings)) = name.split_once('/') else { return name.to_owned() };
    let is_it = |it: &&str| it.split_once('=').is_some_and(|it| it.0 == key && fits(it.1));
    match Vec::from_iter(settings.split(',').filter(|it| !is_it(it))).join(",") {
        rest if rest.is_empty() => workload.to_owned(),
        rest => format!("{workload}/{rest}"),
    }
}

/// What must agree for runs of one name to be averaged. A command may hold its own seed.
fn settings<'a>(run: &'a Run, models: &mut Vec<&'a Map<String, Value>>) -> Map<String, Value> {
    let mut settings = toleo_stats::to_table(&run.stats.config);
    settings.retain(|key, _| !["seed", "command", "trace"].contains(&key.as_str()));
    if let Some(model) = &run.stats.model {
        let known = models.iter().position(|known| **known == model.parameters);
        settings.insert("model".to_owned(), (known.unwrap_or(models.len()) + 1).into());
        models.extend(known.is_none().then_some(&model.parameters));
    }
    settings
}

/// The settings in which `own` differs from any of its namesakes.
fn differences(own: &Map<String, Value>, namesakes: &[Map<String, Value>]) -> String {
    let keys = BTreeSet::from_iter(namesakes.iter().flat_map(Map::keys));
    let differs = |key: &&String| namesakes.iter().any(|other| other.get(*key) != own.get(*key));
    let setting = |key: &String| match own.get(key) {
        Some(Value::String(text)) => format!("{key}={text}"),
        None | Some(Value::Null) => format!("no {key}"),
        Some(other) => format!("{key}={other}"),
    };
    printable(&Vec::from_iter(keys.into_iter().filter(differs).map(setting)).join(", "))
}

impl<'a> Variant<'a> {
    /// In the order of their first runs.
    pub fn all(runs: &'a [Run]) -> Vec<Self> {
        let (mut variants, mut models) = (Vec::new(), Vec::new());
        let mut by_name = HashMap::<_, (Vec<usize>, Vec<_>)>::new();
        for run in runs {
            let name = without(run.workload(), "seed", |seed| seed.parse::<u64>().is_ok());
            let (places, known) = by_name.entry(name.clone()).or_default();
            let own = settings(run, &mut models);
            let index = known.iter().position(|known| *known == own).unwrap_or_else(|| {
                places.push(variants.len());
                known.push(own);
                variants.push(Self { name, mode: run.mode(), passed: Vec::new(), failed: 0 });
                known.len() - 1
            });
            let variant = &mut variants[places[index]];
            variant.passed.extend(run.passed().then_some(run));
            variant.failed += usize::from(!run.passed());
        }
        for (places, known) in by_name.values().filter(|(places, _)| places.len() > 1) {
            for (&place, own) in places.iter().zip(known) {
                variants[place].name += &format!(" ({})", differences(own, known));
            }
        }
        variants
    }

    /// Its name up to the first `/`.
    pub fn workload(&self) -> &str {
        self.name.split('/').next().unwrap_or_default()
    }

    /// `None` if no run that passed has the measure.
    pub fn spread(&self, measure: Measure) -> Option<Spread> {
        let values = Vec::from_iter(self.passed.iter().filter_map(|run| measure.of(run)));
        let least = values.iter().copied().reduce(f64::min)?;
        let most = values.iter().copied().reduce(f64::max)?;
        // The sum of huge values is infinite, and then the middle of their range has to do.
        let mean = mean(&values).unwrap_or(least / 2.0 + most / 2.0);
        Some(Spread { values, mean, least, most })
    }
}
