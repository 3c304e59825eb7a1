//! Runs one test as a `toleo run`, and collects what came of it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::fs::{MemfdFlags, memfd_create};
use serde_json::Value;
use toleo_abi::Pfn;
use toleo_engine::DramLayout;

use crate::installation::this_program;
use crate::spawn::{Inherited, spawn};

/// Of each stream. The rest is read and dropped.
pub const MAX_OUTPUT: u64 = 16 << 20;
/// How a scenario asks for the upper versions of the frames that follow.
const QUESTION: &str = "? upper-versions";

/// A run that has ended.
#[derive(Default)]
pub struct Boot {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    pub console: String,
    pub stats: Value,
    pub took: Duration,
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
    let stats = serde_json::from_reader(BufReader::new(stats)).unwrap_or_default();
    Ok(Boot { code, stdout, stderr, console: collect(console), stats, took: began.elapsed() })
}

fn collect(mut source: impl Read) -> String {
    let mut bytes = Vec::new();
    source.by_ref().take(MAX_OUTPUT).read_to_end(&mut bytes).ok();
    io::copy(&mut source, &mut io::sink()).ok();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Answers the questions, and returns the other lines. One with no answer ends the input.
fn converse(output: impl Read, input: impl Write, dram: &File) -> String {
    let (mut input, mut rest) = (Some(input), String::new());
    for line in BufReader::new(output).lines().map_while(Result::ok) {
        let Some(frames) = line.strip_prefix("? ").map(|_| line.strip_prefix(QUESTION)) else {
            rest.extend([&line, "\n"]);
            continue;
        };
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
