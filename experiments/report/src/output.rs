//! Writes the report's files, and never over an input.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use toleo_files::Files;

use crate::csv_table::MAX_METRICS;
use crate::measure::metric_names;
use crate::page::Lead;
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

/// Writes a report of these runs, which opens by comparing them with each other.
///
/// # Errors
///
/// If an output is an input or another output, which is found before any is written, if the
/// CSV file would have over 1,024 metrics, or if writing fails.
pub fn write(runs: &[Run], outputs: &Outputs) -> Result<(), Error> {
    write_led_by(Lead::Variants, runs, outputs)
}

/// The same for runs that stand in for the paper's: the report opens with our means beside its own.
///
/// # Errors
///
/// As for [`write()`].
pub fn write_evaluation(runs: &[Run], outputs: &Outputs) -> Result<(), Error> {
    write_led_by(Lead::Paper, runs, outputs)
}

fn write_led_by(lead: Lead, runs: &[Run], outputs: &Outputs) -> Result<(), Error> {
    let (charts, mut files) = (charts::draw(runs)?, Vec::new());
    if let Some(path) = &outputs.html {
        files.push((path.clone(), page::render(lead, runs, &charts).into_bytes()));
    }
    if let Some(path) = &outputs.csv {
        let metrics = metric_names(runs).len();
        if metrics > MAX_METRICS {
            let why = format!(
                "the runs name {metrics} metrics, and a CSV file takes {MAX_METRICS}: give fewer runs"
            );
            return Err(Error::refused(path, why));
        }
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
        let written = toleo_files::create(&path).and_then(|mut file| file.write_all(&content));
        written.map_err(|cause| Error::Write { path, cause })
    })
}

fn check<'a>(runs: &[Run], outputs: impl Iterator<Item = &'a Path>) -> Result<(), Error> {
    let refuse = |path: &Path, why: &str| Error::refused(path, format!("{why}: name another file"));
    let mut files = Files::default();
    files.reads("a run's stats", runs.iter().map(Run::path));
    for path in outputs {
        if path.is_dir() {
            return Err(refuse(path, "it is a directory"));
        }
        files.writes("the report", [path]);
    }
    files.check().map_err(|clash| refuse(&clash.path, clash.harm()))
}
