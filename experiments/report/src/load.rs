//! Finds and reads stats files.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use toleo_stats::{Document, ReadError};

use crate::Error;
use crate::run::{Run, tell_apart};

/// The most runs in a report.
pub const MAX_RUNS: usize = 10_000;
/// The most bytes in a stats file.
pub const MAX_FILE_SIZE: u64 = 16 << 20;

const REMEDY: &str = "give files that --stats wrote";

/// Reads stats files in the order given. A directory stands for its `*.json`, by their runs' names.
///
/// # Errors
///
/// If one is no stats file or of a newer schema, a directory has none, or a limit is passed.
pub fn load(inputs: &[impl AsRef<Path>]) -> Result<Vec<Run>, Error> {
    let (mut runs, mut seen) = (Vec::new(), HashSet::new());
    for input in inputs.iter().map(AsRef::as_ref) {
        let mut files = if input.is_dir() { list(input)? } else { vec![input.to_owned()] };
        files.retain(|file| identity(file).is_none_or(|identity| seen.insert(identity)));
        if runs.len() + files.len() > MAX_RUNS {
            let why = format!("a report takes at most {MAX_RUNS} stats files: give fewer");
            return Err(Error::refused(input, why));
        }
        let mut found = files.into_iter().map(read).collect::<Result<Vec<_>, _>>()?;
        found.sort_by_cached_key(|run| natural_order(run.name()));
        runs.append(&mut found);
    }
    tell_apart(&mut runs);
    Ok(runs)
}

/// The same for every name of one file.
fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
}

fn list(directory: &Path) -> Result<Vec<PathBuf>, Error> {
    let mut files: Vec<_> = fs::read_dir(directory)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect())
        .map_err(|error| unreadable(directory, &error))?;
    files.retain(|file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        name.ends_with(".json") && !name.starts_with('.') && file.is_file()
    });
    if files.is_empty() {
        return Err(Error::refused(directory, format!("it holds no *.json: {REMEDY}")));
    }
    files.sort();
    Ok(files)
}

fn read(path: PathBuf) -> Result<Run, Error> {
    let mut bytes = Vec::new();
    File::open(&path)
        .and_then(toleo_text::utf8_reader)
        .and_then(|reader| reader.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(&path, &error))?;
    match parse(&bytes) {
        Ok(stats) => Ok(Run::new(path, stats)),
        Err(why) => Err(Error::refused(path, why.to_string())),
    }
}

fn parse(bytes: &[u8]) -> Result<Document, ReadError> {
    if bytes.len() as u64 > MAX_FILE_SIZE {
        return Err(ReadError::Foreign(format!("it is over {} MiB", MAX_FILE_SIZE >> 20)));
    }
    Document::parse(bytes)
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    Error::refused(path, format!("cannot read it: {error}"))
}

/// Sorts `llc=2M` before `llc=16M`, a workload's seeds before its variants, and no protection
/// before the other modes, since the first variant is what the rest are compared with.
fn natural_order(name: &str) -> Vec<(u8, u64)> {
    let name = name.replace("mode=none", "mode=");
    let pieces = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    let key = |piece: &[u8]| match String::from_utf8_lossy(piece).parse() {
        Ok(number) => (b'0', number),
        Err(_) if piece == b"/" => (b'!', 0),
        Err(_) => (piece[0].to_ascii_lowercase(), 0),
    };
    pieces.map(key).collect()
}
