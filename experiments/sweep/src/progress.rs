//! What the user is told, during a sweep and after it.

use std::fmt;
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use crate::folder::Task;

/// A case that did not pass.
#[derive(Debug)]
pub struct Failure {
    /// Its label.
    pub label: String,
    /// How it ended.
    pub why: String,
    /// Its output.
    pub log: PathBuf,
}

/// How a sweep ended. It displays as lines for the user.
#[derive(Debug, Default)]
pub struct Summary {
    /// Cases that had passed before, and were not run.
    pub reused: usize,
    /// Cases that passed now.
    pub passed: usize,
    /// Cases that failed.
    pub failed: Vec<Failure>,
    /// Cases that a stop ended, or kept from starting.
    pub unfinished: usize,
    /// The stats files of these cases, failed ones too, in the order of the cases.
    pub stats: Vec<PathBuf>,
}

impl Summary {
    /// Whether every case has a result.
    pub fn all_passed(&self) -> bool {
        self.failed.is_empty() && self.unfinished == 0
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Failure { label, why, log } in &self.failed {
            writeln!(f, "failed: {label} ({why}): see {}", log.display())?;
        }
        let Self { reused, passed, failed, unfinished, .. } = self;
        write!(f, "sweep: {passed} passed, {} failed, {reused} done before", failed.len())?;
        if *unfinished > 0 {
            write!(f, ", {unfinished} unfinished")?;
        }
        writeln!(f, "{}", if self.all_passed() { "" } else { "; run it again for the rest" })
    }
}

/// Counts cases as they end, and writes a line for each.
pub struct Progress<'a> {
    pub summary: Summary,
    total: usize,
    began: Instant,
    output: &'a mut dyn Write,
}

impl<'a> Progress<'a> {
    pub fn new(reused: usize, missing: usize, output: &'a mut dyn Write) -> Self {
        let summary = Summary { reused, unfinished: missing, ..Summary::default() };
        Self { summary, total: reused + missing, began: Instant::now(), output }
    }

    /// A closed output does not stop the cases.
    pub fn say(&mut self, text: &str) {
        let (total, seconds) = (self.total, self.began.elapsed().as_secs());
        let (ended, width) = (total - self.summary.unfinished, total.to_string().len());
        let line =
            format!("[{ended:width$}/{total} {}:{:02}] {text}\n", seconds / 60, seconds % 60);
        self.output.write_all(line.as_bytes()).ok();
    }

    pub fn ended(&mut self, task: &Task, failure: Option<String>) {
        let label = task.case.label.clone();
        self.summary.unfinished -= 1;
        if let Some(why) = failure {
            self.say(&format!("FAILED  {label} ({why})"));
            self.summary.failed.push(Failure { label, why, log: task.log() });
        } else {
            self.say(&format!("passed  {label}"));
            self.summary.passed += 1;
        }
    }
}
