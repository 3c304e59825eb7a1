//! The output folder. Its `*.json` are whole stats files at every moment.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;
use serde::de::IgnoredAny;

use crate::case::{Case, Name};
use crate::error::{Error, cannot};

/// The lock, unfinished stats and Slurm's files.
const STATE: &str = ".sweep";
/// Results of definitions that a label no longer has.
const SUPERSEDED: &str = "superseded";

/// A case, and where its files go.
pub struct Task<'a> {
    pub case: &'a Case,
    pub name: Name,
    pub folder: &'a Path,
}

impl Task<'_> {
    /// Exists only once the case has passed.
    pub fn result(&self) -> PathBuf {
        self.folder.join(format!("{}.json", self.name.stem))
    }

    pub fn log(&self) -> PathBuf {
        self.folder.join(format!("{}.log", self.name.stem))
    }

    /// Where the running case writes its stats.
    pub fn partial(&self) -> PathBuf {
        self.folder.join(STATE).join(format!("{}.part", self.name.stem))
    }

    pub fn failed(&self) -> PathBuf {
        self.folder.join(format!("{}.failed.json", self.name.stem))
    }

    /// Whether it has passed, now or before another definition took its label for a while.
    pub fn is_done(&self) -> bool {
        let set_aside = self.folder.join(SUPERSEDED).join(format!("{}.json", self.name.stem));
        self.result().is_file() || set_aside.is_file()
    }

    /// Removes what an earlier try left.
    pub fn clear(&self) -> Result<(), Error> {
        remove(&self.partial()).and_then(|()| remove(&self.failed()))
    }

    /// Moves the stats of a case that has ended into place. Returns why it failed, if it did.
    pub fn settle(&self, failure: Option<String>) -> Option<String> {
        let (partial, target) =
            (self.partial(), if failure.is_none() { self.result() } else { self.failed() });
        let moved = File::open(&partial).and_then(|file| {
            serde_json::from_reader::<_, IgnoredAny>(BufReader::new(&file))?;
            file.sync_all()?;
            fs::rename(&partial, target)
        });
        failure.or(moved.err().map(|error| format!("left no stats: {error}")))
    }
}

/// A folder that this sweep has to itself.
pub struct Folder<'a> {
    path: &'a Path,
    lock: File,
}

impl<'a> Folder<'a> {
    pub fn lock(path: &'a Path) -> Result<Self, Error> {
        let (state, shown) = (path.join(STATE), path.display());
        let lock = fs::create_dir_all(&state)
            .and_then(|()| File::create(state.join("lock")))
            .map_err(|error| {
                Error::Refused(format!("cannot write in {shown}: {error}: name another folder"))
            })?;
        match flock(&lock, FlockOperation::NonBlockingLockExclusive) {
            Ok(()) => Ok(Self { path, lock }),
            Err(Errno::WOULDBLOCK) => Err(Error::Refused(format!(
                "another sweep is working in {shown}: wait for it, or name another folder"
            ))),
            Err(error) => Err(cannot("lock", path)(error.into())),
        }
    }

    pub fn state(&self) -> PathBuf {
        self.path.join(STATE)
    }

    /// Leaves each label with the files of its present definition only. Nothing is deleted.
    ///
    /// Returns how many results belong to none of the labels.
    pub fn tidy(&self, tasks: &[Task]) -> Result<usize, Error> {
        let stems: HashMap<_, _> =
            tasks.iter().map(|task| (task.name.family.as_str(), task.name.stem.as_str())).collect();
        let is_current = |file: &str| {
            let stem = stems.get(file.rsplit_once('-')?.0)?;
            Some(file.starts_with(stem))
        };
        let (aside, mut strangers) = (self.path.join(SUPERSEDED), 0);
        let present = list(self.path)?;
        for file in &present {
            match is_current(file) {
                Some(true) => {}
                Some(false) => relocate(file, self.path, &aside)?,
                None => strangers += usize::from(file.ends_with(".json")),
            }
        }
        if aside.is_dir() {
            let earlier = list(&aside)?;
            for file in earlier.difference(&present).filter(|file| is_current(file) == Some(true)) {
                relocate(file, &aside, self.path)?;
            }
        }
        Ok(strangers)
    }
}

impl Drop for Folder<'_> {
    /// Closing is not enough while another thread is between fork and exec.
    fn drop(&mut self) {
        flock(&self.lock, FlockOperation::Unlock).ok();
    }
}

/// The names in a directory. Ours are all UTF-8.
pub fn list(directory: &Path) -> Result<HashSet<String>, Error> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into());
    fs::read_dir(directory)
        .and_then(|entries| entries.map(name).collect())
        .map_err(cannot("list", directory))
}

/// Removes a file, if it is there.
pub fn remove(path: &Path) -> Result<(), Error> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(cannot("remove", path)(error)),
        _ => Ok(()),
    }
}

fn relocate(file: &str, from: &Path, to: &Path) -> Result<(), Error> {
    let source = from.join(file);
    fs::create_dir_all(to)
        .and_then(|()| fs::rename(&source, to.join(file)))
        .map_err(cannot("move", &source))
}
