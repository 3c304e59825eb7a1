//! One run of the program, and the name that tells it from every other.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::Error;

/// The most cases in a sweep.
pub const MAX_CASES: usize = 10_000;
/// The most bytes in a label.
pub const MAX_LABEL: usize = 1024;
/// Characters of a label in a file's name. At four bytes each, the name still fits in 255.
const READABLE: usize = 52;

/// One run of the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Case {
    /// Its name in progress and reports. No two cases of a sweep have the same.
    pub label: String,
    /// The subcommand and its arguments, without `--label` and `--stats`.
    pub words: Vec<OsString>,
    /// Files whose change, in size or time, makes its result stale.
    pub inputs: Vec<PathBuf>,
}

/// The stem of a case's files.
pub struct Name {
    /// The same for every definition of one label.
    pub family: String,
    pub stem: String,
}

impl Case {
    /// A case with no inputs.
    pub fn new(
        label: impl Into<String>,
        words: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> Self {
        let words = words.into_iter().map(Into::into).collect();
        Self { label: label.into(), words, inputs: Vec::new() }
    }

    /// The program's arguments: the words, with `--label` and `--stats` after the subcommand.
    pub fn arguments(&self, stats: &Path) -> Vec<OsString> {
        let mut stats_word = OsString::from("--stats=");
        stats_word.push(stats);
        let ours = [format!("--label={}", self.label).into(), stats_word];
        let mut words = self.words.iter().cloned();
        words.next().into_iter().chain(ours).chain(words).collect()
    }

    /// A readable part, a digest of the label, and a digest of all that defines the case.
    pub(crate) fn name(&self, directory: &Path) -> Result<Name, Error> {
        let mut definition = Sha256::new();
        for word in self.words.iter().map(AsRef::as_ref).chain([directory]) {
            definition.update([Path::as_os_str(word).as_bytes(), b"\0"].concat());
        }
        for input in &self.inputs {
            let refuse = |why: &dyn std::fmt::Display| {
                Error::Refused(format!("{}: cannot use {}: {why}", self.label, input.display()))
            };
            let file = fs::metadata(input).map_err(|error| refuse(&error))?;
            if !file.is_file() {
                return Err(refuse(&"name a regular file"));
            }
            definition.update(format!("{} {} {}\0", file.len(), file.mtime(), file.mtime_nsec()));
        }
        let plain = |(index, c): (usize, char)| {
            if c.is_alphanumeric() || index > 0 && "-=".contains(c) { c } else { '_' }
        };
        let readable: String = self.label.chars().take(READABLE).enumerate().map(plain).collect();
        let family = format!("{readable}.{}", hex::encode(&Sha256::digest(&self.label)[..6]));
        Ok(Name { stem: format!("{family}-{}", hex::encode(&definition.finalize()[..6])), family })
    }
}

/// Refuses a list whose cases could not be started, or told apart.
pub fn check(cases: &[Case]) -> Result<(), Error> {
    if !(1..=MAX_CASES).contains(&cases.len()) {
        let count = cases.len();
        return Err(Error::Refused(format!("a sweep has 1 to {MAX_CASES} cases, not {count}")));
    }
    let mut labels = HashSet::new();
    for Case { label, words, .. } in cases {
        let refusal = if label.trim().is_empty()
            || label.len() > MAX_LABEL
            || label.contains(char::is_control)
        {
            format!("a label is one line of 1 to {MAX_LABEL} bytes")
        } else if !labels.insert(label) {
            "two cases have this label: list each name, value and seed once".to_owned()
        } else if words.is_empty() {
            "it has no subcommand".to_owned()
        } else if words.iter().any(|word| word.as_bytes().contains(&0)) {
            "no argument can hold a NUL character: remove it".to_owned()
        } else {
            continue;
        };
        let start: String = label.chars().take(80).collect();
        return Err(Error::Refused(format!("case {start:?}: {refusal}")));
    }
    Ok(())
}

/// A line that a POSIX shell reads as exactly these words, which hold no NUL.
pub fn shell_line(words: impl IntoIterator<Item = impl AsRef<std::ffi::OsStr>>) -> Vec<u8> {
    let quoter = shlex::bytes::Quoter::new().allow_nul(true);
    let quoted = words.into_iter().map(|word| {
        quoter.quote(word.as_ref().as_bytes()).expect("only a NUL is refused").into_owned()
    });
    quoted.collect::<Vec<_>>().join(&b' ')
}
