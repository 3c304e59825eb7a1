//! Runs one test as a `toleo run`, and collects what came of it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::fs::{MemfdFlags, memfd_create};
use toleo_abi::Pfn;
use toleo_engine::DramLayout;
use toleo_launcher::host::{Inherited, spawn};
use toleo_launcher::{EXIT_FAILURE, Outcome};
use toleo_stats::{Document, Figures};

use crate::program::this_program;

/// Of each stream. The rest is read and dropped.
pub const MAX_OUTPUT: u64 = 16 << 20;
/// How a scenario asks for the upper versions of the frames that follow.
const QUESTION: &str = "? upper-versions";

/// A run that has ended.
#[derive(Default)]
pub struct Boot {
    pub code: Option<i32>,
    pub stdout: String,
    /// Whether there was more output than [`MAX_OUTPUT`].
    pub is_cut: bool,
    pub stderr: String,
    pub console: String,
    pub stats_file: String,
    pub took: Duration,
}

impl Boot {
    /// What `toleo run` would have left, had it failed for this reason before the boot.
    pub fn failed(why: &str) -> Self {
        let stats = Outcome::Failed(why.to_owned()).stamp(Figures::default().to_stats());
        Self { code: Some(EXIT_FAILURE.into()), stats_file: stats.to_json(), ..Self::default() }
    }

    /// Empty if the run wrote none.
    pub fn stats(&self) -> Document {
        Document::parse(self.stats_file.as_bytes()).unwrap_or_default()
    }
}

/// `words` start with `run`. The run's files have no name, so an interrupted test leaves none.
pub fn run(words: &[OsString], command: &[OsString], may_ask: bool) -> Result<Boot> {
    let (mut toleo, mut fds) = (Command::new(this_program()?), Inherited::default());
    toleo.args(words);
    let mut file_for = |option: &str| -> Result<File> {
        let file = File::from(memfd_create(option, MemfdFlags::CLOEXEC)?);
        toleo.args([option, &fds.path(file.try_clone()?)]);
        Ok(file)
    };
    let (stats, console) = (file_for("--stats")?, file_for("--console")?);
    let dram = may_ask.then(|| file_for("--dram")).transpose()?;
    toleo.arg("--").args(command).stdout(Stdio::piped()).stderr(Stdio::piped());
    toleo.stdin(if may_ask { Stdio::piped() } else { Stdio::null() });

    let began = Instant::now();
    let mut child = spawn(toleo, fds).context("cannot start toleo run")?;
    let (stdout, stderr) = child.0.stdout.take().zip(child.0.stderr.take()).context("no pipe")?;
    let answers = child.0.stdin.take().zip(dram);
    let (stdout, stderr) = thread::scope(|scope| {
        let stderr = scope.spawn(|| collect(stderr));
        let stdout = match answers {
            Some((stdin, dram)) => converse(stdout, stdin, &dram),
            None => collect(stdout),
        };
        (stdout, stderr.join().unwrap_or_default())
    });
    let code = child.0.wait()?.code();
    let is_cut = stdout.len() as u64 > MAX_OUTPUT;
    let [stdout, stderr, console, stats_file] = [stdout, stderr, collect(console), collect(stats)]
        .map(|it| String::from_utf8_lossy(&it).into_owned());
    Ok(Boot { code, stdout, is_cut, stderr, console, stats_file, took: began.elapsed() })
}

/// Keeps one byte over the limit, which shows that there was more.
fn collect(mut source: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    source.by_ref().take(MAX_OUTPUT + 1).read_to_end(&mut bytes).ok();
    io::copy(&mut source, &mut io::sink()).ok();
    bytes
}

/// Answers the questions, and returns the other lines. One with no answer ends the input.
fn converse(output: impl Read, input: impl Write, dram: &File) -> Vec<u8> {
    let (mut input, mut rest) = (Some(input), Vec::new());
    for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
        if !line.starts_with(b"? ") {
            rest.extend(line.iter().chain(b"\n"));
            rest.truncate(MAX_OUTPUT as usize + 1);
            continue;
        }
        let line = String::from_utf8_lossy(&line);
        let frames = line.strip_prefix(QUESTION);
        let answer = frames.and_then(|frames| upper_versions(frames, dram));
        input.take_if(|input| answer.is_none_or(|it| input.write_all(it.as_bytes()).is_err()));
    }
    rest
}

fn upper_versions(frames: &str, dram: &File) -> Option<String> {
    let layout = DramLayout::of_file(dram).ok()?;
    let version = |frame: &str| layout.read_upper_version(dram, Pfn(frame.parse().ok()?)).ok();
    let versions = frames.split_whitespace().map(|frame| Some(version(frame)?.to_string()));
    Some(versions.collect::<Option<Vec<_>>>()?.join(" ") + "\n")
}
