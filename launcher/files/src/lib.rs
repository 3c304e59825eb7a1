//! Keeps a command's outputs off its inputs, and off each other.
//!
//! Before a subcommand writes anything, it lists what it will read and write in a [`Files`], and
//! calls [`Files::check`]. Files are compared by what they are and not by their names, so a link or
//! another spelling of a path is no way around the check.

mod identity;

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use self::identity::Identity;

/// An output that would overwrite a file that the same command uses.
#[derive(Debug, thiserror::Error)]
#[error("{output} names {other} itself, {}: {}: name another file", .path.display(), self.harm())]
#[non_exhaustive]
pub struct Clash {
    /// The output's path.
    pub path: PathBuf,
    output: String,
    other: String,
    is_input: bool,
}

impl Clash {
    /// What would go wrong, as a clause about the file.
    pub fn harm(&self) -> &'static str {
        if self.is_input {
            "it is an input, and would be overwritten"
        } else {
            "two outputs would be written to it"
        }
    }
}

#[derive(Clone, Debug)]
struct Entry {
    role: String,
    path: PathBuf,
    identity: Identity,
}

/// The files that one command reads and writes.
///
/// Each has a role, by which a message calls it: an option such as `--stats`, or a few words such
/// as `the trace`. Pipes, terminals and `/dev/null` keep nothing, so they may have several roles.
#[derive(Clone, Debug, Default)]
pub struct Files {
    inputs: Vec<Entry>,
    outputs: Vec<Entry>,
}

fn entries(
    role: &str,
    paths: impl IntoIterator<Item = impl AsRef<Path>>,
) -> impl Iterator<Item = Entry> {
    paths.into_iter().filter_map(move |path| {
        let (path, identity) = (path.as_ref().to_owned(), Identity::of(path.as_ref())?);
        Some(Entry { role: role.to_owned(), path, identity })
    })
}

impl Files {
    /// Adds inputs. `paths` may be an `Option`.
    pub fn reads(&mut self, role: &str, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        self.inputs.extend(entries(role, paths));
    }

    /// Adds outputs, or files that are both read and written.
    pub fn writes(&mut self, role: &str, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        self.outputs.extend(entries(role, paths));
    }

    /// Adds all that another list has, with `owner` in each role, as in `--disk of the case "a"`.
    pub fn include(&mut self, other: Self, owner: &str) {
        let owned = |entry: Entry| Entry { role: format!("{} of {owner}", entry.role), ..entry };
        self.inputs.extend(other.inputs.into_iter().map(owned));
        self.outputs.extend(other.outputs.into_iter().map(owned));
    }

    /// Checks every output against every input and every other output. It changes no file.
    ///
    /// Several outputs may be the file to which this process's standard output or standard error
    /// goes, because [`create`] makes them follow each other there.
    ///
    /// # Errors
    ///
    /// The first output that would overwrite another file of the list.
    pub fn check(&self) -> Result<(), Clash> {
        let mut taken: HashMap<_, _> =
            self.inputs.iter().rev().map(|input| (&input.identity, (input, true))).collect();
        for output in &self.outputs {
            let Some((other, is_input)) = taken.insert(&output.identity, (output, false)) else {
                continue;
            };
            if is_input || output.identity.own_stream().is_none() {
                let (path, other) = (output.path.clone(), other.role.clone());
                return Err(Clash { path, output: output.role.clone(), other, is_input });
            }
        }
        Ok(())
    }
}

/// Opens an output and empties it, as [`File::create`] does.
///
/// If standard output or standard error goes to that file, as after `--stats /dev/stdout >log`, it
/// returns that stream instead, so that neither overwrites what the other wrote.
///
/// # Errors
///
/// If the file cannot be made or written.
pub fn create(path: &Path) -> io::Result<File> {
    Identity::of(path).and_then(|it| it.own_stream()).map_or_else(|| File::create(path), Ok)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn a_file_is_known_by_any_of_its_names_even_before_it_is_made() {
        let top = tempfile::tempdir().unwrap();
        let at = |name| top.path().join(name);
        fs::create_dir(at("folder")).unwrap();
        fs::write(at("file"), "kept").and_then(|()| fs::write(at("other"), "kept")).unwrap();
        fs::hard_link(at("file"), at("hard")).unwrap();
        for (link, target) in [("soft", "file"), ("ahead", "new"), ("here", "."), ("loop", "loop")]
        {
            symlink(target, at(link)).unwrap();
        }
        for (first, second, is_one) in [
            ("file", "hard", true),
            ("file", "soft", true),
            ("file", "folder/../here/file", true),
            ("new", "ahead", true),
            ("new", "folder/../new", true),
            ("deep/er/new", "here/deep/./er/new", true),
            ("file", "other", false),
            ("new", "folder/new", false),
            ("a/b", "b/a", false),
            ("loop", "loop", false),
            ("/dev/null", "/dev/null", false),
        ] {
            for add in [Files::reads, Files::writes] {
                let mut files = Files::default();
                add(&mut files, "--first", [at(first)]);
                files.writes("--second", [at(second)]);
                let said = files.check().err().map(|clash| clash.to_string());
                assert_eq!(said.is_some(), is_one, "{first} and {second}");
                assert!(said.is_none_or(|it| it.starts_with("--second names --first itself")));
            }
            let mut files = Files::default();
            files.reads("an input", [at(first), at(second)]);
            files.check().unwrap();
        }
        assert!(!at("new").exists());
    }
}
