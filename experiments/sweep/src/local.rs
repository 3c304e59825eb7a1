//! Cases as children of this process.

use std::fs::File;
use std::num::NonZeroUsize;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::error::{Error, cannot};
use crate::folder::Task;
use crate::progress::Progress;

const POLL: Duration = Duration::from_millis(20);
/// From SIGTERM to SIGKILL.
const GRACE: Duration = Duration::from_secs(5);
/// A guest keeps one core busy, and its device another.
const CORES_PER_CASE: usize = 2;

/// A case in a process group of its own, which is killed if this is dropped before it ends.
struct Running<'a> {
    task: &'a Task<'a>,
    child: Child,
}

impl Running<'_> {
    fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// The group's number is ours only until its leader is reaped.
    fn signal(&mut self, signal: Signal) {
        if self.status().is_none() {
            kill_process_group(Pid::from_child(&self.child), signal).ok();
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
        self.child.wait().ok();
    }
}

pub fn run(
    program: &Path,
    jobs: Option<NonZeroUsize>,
    prepare: fn(&mut Command),
    tasks: &[&Task],
    stop: &AtomicBool,
    progress: &mut Progress,
) -> Result<(), Error> {
    let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let jobs = jobs.map_or((cores / CORES_PER_CASE).max(1), NonZeroUsize::get);
    let (mut waiting, mut running) = (tasks.iter(), Vec::new());
    while !stop.load(Ordering::Relaxed) && waiting.len() + running.len() > 0 {
        for task in waiting.by_ref().take(jobs - running.len()) {
            progress.say(&format!("started {}", task.case.label));
            match start(program, prepare, task) {
                Ok(child) => running.push(Running { task, child }),
                Err(error) => progress.ended(task, Some(error.to_string())),
            }
        }
        thread::sleep(POLL);
        running.retain_mut(|case| {
            let Some(status) = case.status() else { return true };
            progress.ended(case.task, case.task.settle(failure(status)));
            false
        });
    }
    end(running, progress)
}

fn start(program: &Path, prepare: fn(&mut Command), task: &Task) -> Result<Child, Error> {
    task.clear()?;
    let (stdout, stderr) = File::create(task.log())
        .and_then(|log| Ok((log.try_clone()?, log)))
        .map_err(cannot("write", &task.log()))?;
    let mut command = Command::new(program);
    command.args(task.case.arguments(&task.partial())).process_group(0);
    prepare(command.stdin(Stdio::null()).stdout(stdout).stderr(stderr));
    command.spawn().map_err(cannot("start", program))
}

/// Ends the cases that a stop found running. Whatever they still write is not trusted.
fn end(mut running: Vec<Running>, progress: &mut Progress) -> Result<(), Error> {
    running.iter_mut().for_each(|case| case.signal(Signal::TERM));
    let deadline = Instant::now() + GRACE;
    for mut case in running {
        while case.status().is_none() && Instant::now() < deadline {
            thread::sleep(POLL);
        }
        let task = case.task;
        drop(case);
        progress.say(&format!("stopped {}", task.case.label));
        task.clear()?;
    }
    Ok(())
}

fn failure(status: ExitStatus) -> Option<String> {
    match status.code() {
        Some(0) => None,
        Some(code) => Some(format!("exit code {code}")),
        None => Some(format!("signal {}", status.signal().unwrap_or_default())),
    }
}
