//! The tests to run: ours, a user's TOML files and programs, or the kernel's selftests.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use serde::Deserialize;
use toleo_files::Files;
use toleo_launcher::{KernelChoice, Usage};
use toleo_text::CommandLine;

use crate::options::values::seconds;
use crate::options::{Checked, Checker};

const MAX_NAME: usize = 100;
/// What the runner sets itself.
const OURS: [&str; 7] =
    ["--stats", "--console", "--dram", "--timeout", "--gdb", "--tty", "--checked-images"];

/// One boot, and what must come of it.
#[derive(Default)]
pub struct Test {
    pub name: String,
    /// For `toleo run`.
    pub options: Vec<String>,
    pub program: Program,
    pub exit: u8,
    pub timeout: Option<Duration>,
    /// Bounds on numbers in the stats, by keys such as `requests.rekey`.
    pub at_least: BTreeMap<String, f64>,
    pub at_most: BTreeMap<String, f64>,
}

pub enum Program {
    Command(Vec<OsString>),
    /// Of our `toleo-guest`.
    Scenarios(Vec<String>),
    /// Of the kernel's `tools/testing/selftests/mm`.
    Selftest(String),
}

impl Default for Program {
    fn default() -> Self {
        Self::Command(Vec::new())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    test: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: String,
    #[serde(default)]
    options: String,
    command: Option<CommandLine>,
    scenarios: Option<String>,
    #[serde(default)]
    exit: u8,
    timeout: Option<f64>,
    #[serde(default)]
    at_least: BTreeMap<String, f64>,
    #[serde(default)]
    at_most: BTreeMap<String, f64>,
}

impl TryFrom<Entry> for Test {
    type Error = String;

    fn try_from(entry: Entry) -> Result<Self, String> {
        let program = match (entry.command, entry.scenarios) {
            (Some(CommandLine(words)), None) => {
                Program::Command(words.into_iter().map(OsString::from).collect())
            }
            (None, Some(names)) if !names.trim().is_empty() => {
                Program::Scenarios(names.split_whitespace().map(str::to_owned).collect())
            }
            _ => return Err("give it either `command` or `scenarios`".to_owned()),
        };
        let options = shlex::split(&entry.options).ok_or("`options` has an open quote")?;
        let name_of = |word: &String| word.split('=').next().unwrap_or_default().to_owned();
        if let Some(ours) = options.iter().map(name_of).find(|name| OURS.contains(&&**name)) {
            return Err(format!("leave {ours} out of `options`: the runner decides it"));
        }
        let timeout = entry.timeout.map(|number| seconds(&number.to_string()));
        let timeout = timeout.transpose().map_err(|why| format!("`timeout`: {why}"))?;
        let Entry { name, exit, at_least, at_most, .. } = entry;
        Ok(Self { name, options, program, exit, timeout, at_least, at_most })
    }
}

/// Reads a suite, or takes a program for one test.
pub fn read(path: &Path) -> Result<Vec<Test>> {
    let refuse = |why: &str| Usage(format!("{}: {why}", path.display()));
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
        let found = path.metadata().map_err(|error| refuse(&error.to_string()))?;
        if !found.is_file() || found.permissions().mode() & 0o111 == 0 {
            bail!(refuse("name a suite that ends in .toml, or a program that is executable"));
        }
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let program = Program::Command(vec![std::path::absolute(path)?.into()]);
        return Ok(vec![Test { name, program, ..Test::default() }]);
    }
    let file: File = toleo_text::read_toml(path).map_err(|error| Usage(error.to_string()))?;
    let convert = |entry: Entry| {
        let name = entry.name.clone();
        Ok(entry.try_into().map_err(|why| refuse(&format!("test {name:?}: {why}")))?)
    };
    file.test.into_iter().map(convert).collect()
}

/// The selftests count on huge pages, which a guest of the default size starts without, on swap,
/// and on writing to read-only memory through /proc/self/mem.
pub fn selftest(name: &str) -> Test {
    let cpus = match name {
        // It skips with fewer.
        "migration" => "--cpus=3",
        // With more, it does a hundred times the work, which is too much for an emulator.
        "test_page_frag" => "--cpus=1",
        _ => "--cpus=2",
    };
    Test {
        options: ["--memory=1G", "--swap=512M", cpus, "--append=proc_mem.force_override=always"]
            .map(Into::into)
            .into(),
        name: format!("mm/{name}"),
        program: Program::Selftest(name.to_owned()),
        ..Test::default()
    }
}

/// Refuses now what a boot would refuse later. `shared` are the options that every test gets.
///
/// Returns the kernel that each test asks for, and the files that its options name.
pub fn check(tests: &[Test], shared: &[OsString]) -> Result<Vec<(KernelChoice, Files)>, Usage> {
    let (mut checker, mut names, mut kernels) = (Checker::new(), HashSet::new(), Vec::new());
    for Test { name, options, .. } in tests {
        let refuse = |why: &str| Usage(format!("test {name:?}: {why}"));
        // KTAP has one line for a result, and starts a directive with #.
        if !(1..=MAX_NAME).contains(&name.len())
            || name.contains(|c: char| c.is_control() || c == '#')
        {
            return Err(refuse(&format!(
                "a name has 1 to {MAX_NAME} bytes, on one line, and no #"
            )));
        }
        if !names.insert(name) {
            return Err(refuse("another test has this name: rename one"));
        }
        let words = shared.iter().cloned().chain(options.iter().map(OsString::from));
        let (run, files) = checker
            .parse(["run".into()].into_iter().chain(words))
            .map_err(|Usage(why)| refuse(&why))?;
        match run {
            Checked::Run(run) if run.command.is_empty() => kernels.push((run.kernel(), files)),
            _ => return Err(refuse("`options` ends in a command: move it to `command`")),
        }
    }
    Ok(kernels)
}
