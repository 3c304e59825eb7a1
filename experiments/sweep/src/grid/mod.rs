//! The grid file: workloads, crossed with options, their own parameters and seeds.

mod parameters;
mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toleo_text::CommandLine;

use self::parameters::{Values, fill, fill_command, folded, places};
use self::values::{Choice, Choices};
use crate::{Case, Error, MAX_CASES, case};

/// The options that a sweep sets itself.
const OURS: [&str; 2] = ["label", "stats"];
/// The most bytes in the arguments of all cases together, since each has its own copy.
const MAX_ARGUMENTS: usize = 256 << 20;
/// The most places for parameters in one workload, which bounds the size of a case.
const MAX_PLACES: usize = 256;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Grid {
    #[serde(default)]
    seeds: Vec<u64>,
    #[serde(default)]
    options: BTreeMap<String, Choices>,
    workload: Vec<Workload>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Workload {
    name: String,
    command: Option<CommandLine>,
    trace: Option<String>,
    #[serde(default)]
    inputs: Vec<String>,
    #[serde(default)]
    options: BTreeMap<String, Choices>,
    #[serde(default)]
    parameters: BTreeMap<String, Choices>,
}

/// Reads a grid and crosses it. `options_of` gives the long options of `run` and of `replay`.
///
/// # Errors
///
/// If the file is no grid, names an unknown option or an unused parameter, or makes
/// more than [`MAX_CASES`] cases.
pub fn read_grid(
    path: &Path,
    options_of: impl Fn(&str) -> Vec<String>,
) -> Result<Vec<Case>, Error> {
    let grid: Grid = toleo_text::read_toml(path)?;
    let refuse = |why: String| Error::Refused(format!("{}: {why}", path.display()));
    let (mut cases, mut bytes) = (Vec::new(), 0);
    for workload in &grid.workload {
        let in_workload = |why| refuse(format!("workload {:?}: {why}", workload.name));
        let crossing = Crossing::new(&grid, workload, &options_of).map_err(in_workload)?;
        if crossing.len() > MAX_CASES - cases.len() {
            return Err(refuse(format!("it makes more than {MAX_CASES} cases: split it")));
        }
        for case in (0..crossing.len()).map(|index| crossing.case(index)) {
            let case = case.map_err(in_workload)?;
            let inputs = case.inputs.iter().map(|input| input.as_os_str());
            let words = case.words.iter().map(AsRef::as_ref).chain(inputs);
            bytes += case.label.len() + words.map(|word| word.len() + 1).sum::<usize>();
            if bytes > MAX_ARGUMENTS {
                return Err(refuse(
                    "its cases have over 256 MiB of arguments: use a script".into(),
                ));
            }
            cases.push(case);
        }
    }
    case::check(&cases).map_err(|error| refuse(error.to_string()))?;
    Ok(cases)
}

/// All the cases of one workload.
struct Crossing<'a> {
    workload: &'a Workload,
    subcommand: &'static str,
    /// What follows `--`.
    operands: &'a [String],
    options: BTreeMap<String, &'a Choices>,
    parameters: BTreeMap<String, &'a Choices>,
    seeds: &'a [u64],
}

impl<'a> Crossing<'a> {
    fn new(
        grid: &'a Grid,
        workload: &'a Workload,
        options_of: impl Fn(&str) -> Vec<String>,
    ) -> Result<Self, String> {
        let (subcommand, operands) = match (&workload.command, &workload.trace) {
            (Some(command), None) => ("run", &command.0[..]),
            (None, Some(trace)) => ("replay", std::slice::from_ref(trace)),
            _ => return Err("give it either `command` or `trace`".to_owned()),
        };
        if workload.name.trim().is_empty() {
            return Err("give it a name".to_owned());
        }
        let mut options = hyphenated(&grid.options)?;
        options.extend(hyphenated(&workload.options)?);
        let mut known = options_of(subcommand);
        known.retain(|name| !OURS.contains(&name.as_str()));
        for name in options.keys() {
            if OURS.contains(&name.as_str()) {
                return Err(format!("the sweep sets `{name}` itself: remove it"));
            } else if name == "seed" && !grid.seeds.is_empty() {
                return Err("give either `seeds` or the option `seed`".to_owned());
            } else if name == "seeds" {
                return Err("`seeds` is no option: move it above the first [table]".to_owned());
            } else if !known.contains(name) {
                let known = known.join(", ");
                return Err(format!("'toleo {subcommand}' has no option `{name}`; it has {known}"));
            }
        }
        let parameters = hyphenated(&workload.parameters)?;
        let crossing =
            Self { workload, subcommand, operands, options, parameters, seeds: &grid.seeds };
        crossing.check_parameters().map(|()| crossing)
    }

    fn check_parameters(&self) -> Result<(), String> {
        let texts = self.operands.iter().chain(&self.workload.inputs);
        let names = texts.flat_map(|text| places(text)).map(|(_, name)| name);
        let used = Vec::from_iter(names.filter(|name| self.parameters.contains_key(name)));
        if used.len() > MAX_PLACES {
            return Err(format!(
                "it has parameters in more than {MAX_PLACES} places: use a script"
            ));
        }
        for (name, Choices(choices)) in &self.parameters {
            let is_list = |it: &Choice| matches!(it, Choice::Words(words) if words.len() != 1);
            let why = if self.options.contains_key(name) {
                "has the name of one of its options: rename it".to_owned()
            } else if !used.contains(name) {
                format!("changes nothing: write {{{name}}} where its value belongs")
            } else if choices.iter().any(is_list) {
                "has a list within its list: give each case one string or number".to_owned()
            } else {
                continue;
            };
            return Err(format!("the parameter `{name}` {why}"));
        }
        Ok(())
    }

    fn len(&self) -> usize {
        let lengths =
            self.options.values().chain(self.parameters.values()).map(|choices| choices.0.len());
        lengths.fold(self.seeds.len().max(1), usize::saturating_mul)
    }

    /// The first option changes slowest, the parameters faster, and the seed fastest.
    fn case(&self, index: usize) -> Result<Case, String> {
        let (mut words, mut varied) = (vec![self.subcommand.to_owned()], Vec::new());
        let mut stride = self.len();
        let mut choose = |name: &str, Choices(choices): &'a Choices| {
            stride /= choices.len();
            let choice = &choices[index / stride % choices.len()];
            varied.extend((choices.len() > 1).then(|| format!("{name}={choice}")));
            choice
        };
        for (name, choices) in &self.options {
            words.extend(choose(name, choices).arguments(name));
        }
        let parameters = self.parameters.iter();
        let values: Values =
            parameters.map(|(name, it)| (name.as_str(), choose(name, it).to_string())).collect();
        let mut label = self.workload.name.trim().to_owned();
        if !varied.is_empty() {
            label += &format!("/{}", varied.join(","));
        }
        if let Some(seed) = self.seeds.get(index % stride) {
            words.push(format!("--seed={seed}"));
            if self.seeds.len() > 1 {
                label += &format!(" seed={seed}");
            }
        }
        words.push("--".to_owned());
        words.extend(fill_command(self.operands, &values)?);
        let inputs = self.workload.trace.iter().chain(&self.workload.inputs);
        let inputs = inputs.map(|input| PathBuf::from(fill(input, &values))).collect();
        Ok(Case { inputs, ..Case::new(label, words) })
    }
}

/// Lets `reset_log2` stand for `reset-log2`.
fn hyphenated(options: &BTreeMap<String, Choices>) -> Result<BTreeMap<String, &Choices>, String> {
    let mut found = BTreeMap::new();
    for (name, choices) in options {
        if found.insert(folded(name), choices).is_some() {
            return Err(format!("`{name}` is there twice: keep one"));
        }
    }
    Ok(found)
}
