//! Writes the report's files, and never over an input.

use std::collections::HashSet;
use std::fs;
use std::path::{self, Path, PathBuf};

use crate::load::identity;
use crate::run::Run;
use crate::{Error, charts, csv_table, page};

/// The files to make. Missing directories are made too.
#[derive(Clone, Debug, Default)]
pub struct Outputs {
    /// The page, which needs no other file.
    pub html: Option<PathBuf>,
    /// The table.
    pub csv: Option<PathBuf>,
    /// A directory for the charts.
    pub svg: Option<PathBuf>,
}

/// Writes a report of these runs.
///
/// # Errors
///
/// If an output is an input or another output, which is found before any is written, or if
/// writing fails.
pub fn write(runs: &[Run], outputs: &Outputs) -> Result<(), Error> {
    let (charts, mut files) = (charts::draw(runs)?, Vec::new());
    if let Some(path) = &outputs.html {
        files.push((path.clone(), page::render(runs, &charts).into_bytes()));
    }
    if let Some(path) = &outputs.csv {
        let failed = |error: csv::Error| Error::Write { path: path.clone(), cause: error.into() };
        files.push((path.clone(), csv_table::render(runs).map_err(failed)?));
    }
    if let Some(directory) = &outputs.svg {
        for chart in charts {
            files.push((directory.join(format!("{}.svg", chart.name)), chart.svg.into_bytes()));
        }
    }
    for directory in files.iter().filter_map(|(path, _)| path.parent()) {
        fs::create_dir_all(directory).map_err(|error| {
            Error::refused(directory, format!("cannot make this directory: {error}: name another"))
        })?;
    }
    check(runs, files.iter().map(|(path, _)| path.as_path()))?;
    files.into_iter().try_for_each(|(path, content)| {
        fs::write(&path, content).map_err(|cause| Error::Write { path, cause })
    })
}

fn check<'a>(runs: &[Run], outputs: impl Iterator<Item = &'a Path>) -> Result<(), Error> {
    let inputs: HashSet<_> = runs.iter().filter_map(|run| identity(run.path())).collect();
    let mut taken = HashSet::new();
    for path in outputs {
        let refusal = if identity(path).is_some_and(|file| inputs.contains(&file)) {
            "it is an input, and would be overwritten"
        } else if path.is_dir() {
            "it is a directory"
        } else if !taken.insert(resolved(path)) && (path.is_file() || !path.exists()) {
            "two outputs would be written to it"
        } else {
            continue;
        };
        return Err(Error::refused(path, format!("{refusal}: name another file")));
    }
    Ok(())
}

/// The path with no links or dots, though the file itself may not be there yet.
fn resolved(path: &Path) -> PathBuf {
    let in_directory =
        || Some(path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_directory).unwrap_or_else(|| path.to_owned())
}
