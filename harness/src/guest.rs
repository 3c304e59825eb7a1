//! One boot, and what came of it.

use std::ffi::OsStr;
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;
use toleo_abi::Pfn;
use toleo_stats::Document;

use crate::{checkers, scenario_program, toleo};

/// A `toleo run` that is being put together.
pub struct Guest {
    /// The command so far.
    pub command: Command,
    files: TempDir,
}

impl Guest {
    /// A run with these options, split at spaces.
    pub fn new(options: &str) -> Self {
        Self::of(&toleo(), options)
    }

    /// The same, by the command of another build.
    pub fn of(program: &Path, options: &str) -> Self {
        let files = TempDir::new().expect("a temporary directory can be made");
        let mut command = Command::new(program);
        command.arg("run").args(options.split_whitespace());
        command
            .arg("--stats")
            .arg(files.path().join("stats"))
            .arg("--console")
            .arg(files.path().join("console"));
        if !options.contains("--timeout") {
            command.args(["--timeout", "900"]);
        }
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Self { command, files }
    }

    /// Adds an option whose value may have spaces.
    #[must_use]
    pub fn option(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.arg(name).arg(value);
        self
    }

    /// Starts a command. Pass the child to [`Self::wait`].
    ///
    /// Under `--verify` the guest then drops the files that it has read: see [`Run::expect_verified`].
    pub fn spawn(&mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Child {
        let verifies = self.command.get_args().any(|word| word == "--verify");
        self.command.arg("--");
        if verifies {
            let script = r#""$@" && unset TOLEO_CHECKERS && exec "$0" forget_files >/dev/null"#;
            self.command.args(["sh", "-c", script]).arg(scenario_program());
        }
        self.command.args(words).spawn().expect("toleo starts")
    }

    /// Collects what is left of a child's output, and the run's files.
    pub fn wait(self, child: Child) -> Run {
        let output = child.wait_with_output().expect("toleo is our child");
        let read = |name| fs::read(self.files.path().join(name)).unwrap_or_default();
        let run = Run {
            code: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
            console: String::from_utf8_lossy(&read("console")).into_owned(),
            stats: serde_json::from_slice(&read("stats")).unwrap_or_default(),
        };
        let stats = run.figures();
        assert!(
            stats.kernel_report.is_none() || stats.outcome == "panic",
            "the kernel reported a fault:\n{}",
            run.console
        );
        run
    }

    /// Runs a command with no input.
    pub fn run(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run {
        let child = self.spawn(words);
        self.wait(child)
    }

    /// Runs a shell script.
    pub fn shell(self, script: &str) -> Run {
        self.run(["sh", "-c", script])
    }

    /// Runs scenarios, and answers each of their questions about some frames with some numbers.
    pub fn converse(
        mut self,
        scenarios: &str,
        mut answer: impl FnMut(&str, &[Pfn]) -> Vec<u64>,
    ) -> Run {
        self.command.envs(checkers());
        let names = scenarios.split_whitespace();
        let mut child =
            self.spawn([scenario_program().as_os_str()].into_iter().chain(names.map(OsStr::new)));
        let (mut input, output) =
            (child.stdin.take().expect("piped"), child.stdout.take().expect("piped"));
        let (mut output, mut line, mut ktap) =
            (BufReader::new(output), String::new(), String::new());
        while output.by_ref().read_line(&mut line).is_ok_and(|length| length > 0) {
            if let Some(mut words) = line.strip_prefix("? ").map(str::split_whitespace) {
                let question = words.next().expect("a question has a name");
                let frames: Vec<_> =
                    words.map(|word| Pfn(word.parse().expect("a frame"))).collect();
                let numbers: Vec<_> =
                    answer(question, &frames).iter().map(u64::to_string).collect();
                // The answer may have been to stop the guest.
                input.write_all(format!("{}\n", numbers.join(" ")).as_bytes()).ok();
            } else {
                ktap += &line;
            }
            line.clear();
        }
        Run { stdout: ktap.into(), ..self.wait(child) }
    }
}

/// A run that has ended.
pub struct Run {
    /// The exit code, unless a signal ended `toleo`.
    pub code: Option<i32>,
    /// Standard output.
    pub stdout: Vec<u8>,
    /// Standard error.
    pub stderr: String,
    /// The kernel's console.
    pub console: String,
    /// The stats file, or null.
    pub stats: Value,
}

impl Run {
    /// Standard output as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    /// The stats as types. They are empty if the run wrote none.
    pub fn figures(&self) -> Document {
        let written = (!self.stats.is_null()).then(|| self.stats.to_string());
        written
            .map(|it| Document::parse(it.as_bytes()).expect("these are stats"))
            .unwrap_or_default()
    }

    /// Checks the exit code, and that the stats agree.
    #[track_caller]
    pub fn expect(&self, outcome: &str, code: i32) -> &Self {
        let stats = self.figures();
        let found = (self.code, &*stats.outcome, stats.exit_code);
        let output: String = self.text().chars().take(10_000).collect();
        assert_eq!(
            found,
            (Some(code), outcome, code.into()),
            "\n{output}\n{}\n{}",
            self.stderr,
            self.console
        );
        assert_eq!(stats.engine.violations, u64::from(outcome == "violation"));
        self
    }

    /// Checks that `--verify` decrypted at least so many lines, and found them as RAM has them.
    ///
    /// A line may differ if only DMA or the page walker has written it since its last use. With
    /// the page cache dropped, those are the devices' buffers and the last program's own pages.
    #[track_caller]
    pub fn expect_verified(&self, least_lines: u64) -> &Self {
        const MOST_DIFFERING: u64 = 4096;
        let (lines, differing) = (self.count("verify.lines"), self.count("verify.differing_lines"));
        assert!(
            lines >= least_lines && differing <= MOST_DIFFERING,
            "{differing} of {lines} lines differ from RAM\n{}",
            self.stderr
        );
        self
    }

    /// A number from the stats, such as `engine.fills`.
    #[track_caller]
    pub fn count(&self, key: &str) -> u64 {
        let count = self.figures().get(key).and_then(Value::as_u64);
        count.unwrap_or_else(|| panic!("the stats have no number {key}"))
    }
}
