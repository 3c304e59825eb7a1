//! `toleo cache`: what the stages have left, and its removal.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::{FlockOperation, flock};
use serde::Serialize;
use toleo_launcher::host::Size;
use toleo_launcher::{Images, cache_directory};
use walkdir::WalkDir;

use crate::output::{note, print};
use crate::program::installation;

/// How the stages' names begin. Nothing else in the cache's directory is ever removed.
const KINDS: [&str; 9] =
    ["boot", "debian", "kernel", "module", "programs", "selftests", "source", "toolbox", "tools"];

#[derive(clap::Args)]
pub struct CacheArgs {
    #[command(subcommand)]
    action: Option<Action>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Remove what this installation does not boot from. It is built again when needed
    Clean {
        /// Remove the rest too
        #[arg(long)]
        all: bool,
    },
}

#[derive(Serialize)]
struct Entry {
    name: String,
    bytes: u64,
    in_use: bool,
}

/// Returns the exit code.
pub fn run(args: &CacheArgs) -> Result<u8> {
    let cache = cache_directory()?;
    let mut entries =
        list(&cache, &in_use()?).with_context(|| format!("cannot read {}", cache.display()))?;
    let mut summary = "in";
    if let Some(Action::Clean { all }) = args.action {
        let mut removed = Vec::new();
        for entry in entries.into_iter().filter(|entry| all || !entry.in_use) {
            let path = cache.join(&entry.name);
            if remove(&path).with_context(|| format!("cannot remove {}", path.display()))? {
                removed.push(entry);
            }
        }
        (entries, summary) = (removed, "removed from");
    }

    let bytes = entries.iter().map(|entry| entry.bytes).sum();
    if args.json {
        let directory = cache.to_string_lossy();
        let json = serde_json::json!({"directory": directory, "bytes": bytes, "entries": entries});
        return print(&format!("{json}\n")).map(|()| 0);
    }
    for Entry { name, bytes, in_use } in entries {
        let state = if in_use { "in use" } else { "" };
        print(&format!("{:>10}  {state:6}  {name}\n", Size(bytes).to_string()))?;
    }
    print(&format!("{:>10}  {summary} {}\n", Size(bytes).to_string(), cache.display())).map(|()| 0)
}

/// Paths within the stages that this installation's guests boot from or are built from.
fn in_use() -> Result<Vec<PathBuf>> {
    let installation = installation()?;
    let directories = Images::built(&installation).flat_map(|(_, it)| fs::read_dir(it));
    let links = directories.flatten().flatten();
    Ok(links
        .filter_map(|link| link.path().canonicalize().ok())
        .chain(installation.sources.clone())
        .collect())
}

/// A stage is a directory with one of our names, and a lock or a manifest that we wrote.
fn list(cache: &Path, in_use: &[PathBuf]) -> std::io::Result<Vec<Entry>> {
    let found = match fs::read_dir(cache) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        found => found?,
    };
    let mut entries = Vec::new();
    for entry in found {
        let (name, path) = entry.map(|entry| (entry.file_name(), entry.path()))?;
        let name = name.to_string_lossy().into_owned();
        let is_ours = name.split_once('-').is_some_and(|(kind, _)| KINDS.contains(&kind))
            && (beside(&path, ".lock").exists() || path.join("images/build.sh").exists());
        if is_ours && path.is_dir() && !path.is_symlink() {
            let files =
                WalkDir::new(&path).into_iter().filter_map(|file| file.ok()?.metadata().ok());
            let bytes = files.map(|file| file.blocks() * 512).sum();
            entries.push(Entry {
                name,
                bytes,
                in_use: in_use.iter().any(|it| it.starts_with(&path)),
            });
        }
    }
    entries.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(entries)
}

fn beside(stage: &Path, suffix: &str) -> PathBuf {
    let mut path = stage.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// False if a build holds the stage. The lock file stays, since a build may be waiting on it.
fn remove(stage: &Path) -> std::io::Result<bool> {
    let lock = File::options().append(true).create(true).open(beside(stage, ".lock"))?;
    if flock(&lock, FlockOperation::NonBlockingLockExclusive).is_err() {
        note(&format!("toleo: {} is being built, and stays\n", stage.display()));
        return Ok(false);
    }
    // The stamp goes first, so that an interrupted removal leaves a stage that is built again.
    for file in [stage.join(".done"), beside(stage, ".log")] {
        fs::remove_file(file).ok();
    }
    fs::remove_dir_all(stage).map(|()| true)
}
