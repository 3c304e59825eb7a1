//! Where a test's result goes: KTAP on stdout, JUnit XML, and a folder for each failure.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::boot::Boot;
use super::verdict::Verdict;
use crate::output::print;
use crate::summary;

/// How much of a failure's output is shown, and goes into the XML. Its folder has all of it.
const SHOWN_LINES: usize = 40;
const SHOWN_CHARACTERS: usize = 400;

pub struct Results<'a> {
    suite: TestSuite,
    skipped: usize,
    junit: Option<&'a Path>,
    logs: &'a Path,
}

fn tail(text: &str) -> Vec<String> {
    let lines: Vec<_> = text.lines().collect();
    let printable = |line: &&str| {
        line.chars().filter(|&c| c == '\t' || !c.is_control()).take(SHOWN_CHARACTERS).collect()
    };
    lines[lines.len().saturating_sub(SHOWN_LINES)..].iter().map(printable).collect()
}

fn log_folder(logs: &Path, number: usize, name: &str) -> PathBuf {
    let plain = name.replace(|c: char| !c.is_alphanumeric() && c != '_', "-");
    logs.join(format!("{number}-{plain}"))
}

/// The files that a test leaves if it fails.
pub fn log_files(logs: &Path, number: usize, name: &str) -> [PathBuf; 4] {
    let folder = log_folder(logs, number, name);
    ["console.log", "stdout.log", "stderr.log", "stats.json"].map(|file| folder.join(file))
}

impl<'a> Results<'a> {
    pub fn start(count: usize, junit: Option<&'a Path>, logs: &'a Path) -> Result<Self> {
        print(&format!("KTAP version 1\n1..{count}\n"))?;
        Ok(Self { suite: TestSuite::new("toleo"), skipped: 0, junit, logs })
    }

    /// The XML is written after each test, so a run that is cut off keeps what it had.
    pub fn add(&mut self, name: &str, boot: &Boot, verdict: &Verdict) -> Result<()> {
        let number = self.suite.test_cases.len() + 1;
        let mut case = TestCase::new(name, TestCaseStatus::success());
        case.set_classname("toleo").set_time(boot.took);
        for (metric, &value) in &boot.stats().metrics {
            print(&format!("# {name}: metric {}\n", summary::metric(metric, value)))?;
            case.add_property((metric, &value.to_string()));
        }
        if let Err(why) = verdict {
            let (why, folder) = (tail(why).concat(), self.keep(number, name, boot)?);
            let (stdout, stderr) = (tail(&boot.stdout), tail(&boot.stderr));
            let ending = [format!("{name}: {why}"), format!("logs: {folder:?}")];
            let lines = stdout.iter().chain(&stderr).chain(&ending);
            print(&lines.map(|line| format!("# {line}\n")).collect::<String>())?;
            case.status = TestCaseStatus::non_success(NonSuccessKind::Failure);
            case.status.set_message(why).set_description(tail(&boot.console).join("\n"));
            case.set_system_out(stdout.join("\n")).set_system_err(stderr.join("\n"));
        }
        let mut directive = String::new();
        if let Ok(Some(why)) = verdict {
            let why = tail(why).concat();
            directive = format!(" # SKIP {}", why.replace('#', "\\#"));
            case.status = TestCaseStatus::skipped();
            case.status.set_message(why);
            self.skipped += 1;
        }
        print(&format!(
            "{}ok {number} {name}{directive}\n",
            if verdict.is_ok() { "" } else { "not " }
        ))?;
        self.suite.add_test_case(case);

        let Some(path) = self.junit else { return Ok(()) };
        let xml = Report::new("toleo test").add_test_suite(self.suite.clone()).to_string()?;
        // XML cannot hold these two, wherever they stand. The crate drops only control characters.
        let xml = xml.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
        fs::write(path, xml).with_context(|| format!("cannot write {}", path.display()))
    }

    fn keep(&self, number: usize, name: &str, boot: &Boot) -> Result<PathBuf> {
        let folder = log_folder(self.logs, number, name);
        let texts = [&boot.console, &boot.stdout, &boot.stderr, &boot.stats_file];
        let mut files = log_files(self.logs, number, name).into_iter().zip(texts);
        fs::create_dir_all(&folder)
            .and_then(|()| files.try_for_each(|(file, text)| fs::write(file, text)))
            .with_context(|| {
                format!("cannot write to {}: give another --logs", folder.display())
            })?;
        Ok(folder)
    }

    /// Whether none failed.
    pub fn finish(self) -> Result<bool> {
        let (failed, skipped) = (self.suite.failures, self.skipped);
        let skips = if skipped > 0 { format!(" skip:{skipped}") } else { String::new() };
        let passed = self.suite.tests - failed - skipped;
        print(&format!("# Totals: pass:{passed} fail:{failed}{skips}\n"))?;
        Ok(failed == 0)
    }
}
