//! Cases as one job array. Each task puts its own result in place, so the job needs no watcher.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::Sweep;
use crate::case::shell_line;
use crate::error::{Error, cannot};
use crate::folder::{Folder, Task, list, remove};
use crate::progress::Progress;

/// Holds the number of the folder's job, for as long as that may be in the queue.
const JOB_FILE: &str = "job";
const JOB_LOG: &str = "slurm.log";
/// Holds each task's script and, once it has ended, its exit code.
const TASKS: &str = "tasks";

const POLL: Duration = Duration::from_millis(500);
/// The controller is shared, so it is asked less often than the folder.
const QUEUE_POLL: Duration = Duration::from_secs(10);
/// How long a cancelled job may take to leave the queue, and how long `squeue` may keep failing.
const PATIENCE: Duration = Duration::from_secs(120);

/// A job array, and the folder's state directory.
pub struct Job {
    id: u64,
    state: PathBuf,
}

/// Refuses a folder whose job has outlived the sweep that submitted it.
pub fn check_no_job(folder: &Folder) -> Result<(), Error> {
    let file = folder.state().join(JOB_FILE);
    let Some(id) = fs::read_to_string(&file).ok().and_then(|id| id.trim().parse().ok()) else {
        return Ok(());
    };
    match (Job { id, state: folder.state() }).is_queued() {
        Ok(false) => remove(&file),
        Ok(true) => Err(Error::Refused(format!(
            "Slurm job {id} is still working in this folder: wait for it, or run 'scancel {id}'"
        ))),
        Err(error) => Err(Error::Slurm(format!(
            "{error}\nSlurm job {id} may still be working in this folder: if it has ended, remove {}",
            file.display()
        ))),
    }
}

pub fn submit(
    sweep: &Sweep,
    more: &[OsString],
    folder: &Folder,
    directory: &Path,
    tasks: &[&Task],
) -> Result<Job, Error> {
    let (state, scripts) = (folder.state(), folder.state().join(TASKS));
    fs::create_dir_all(&scripts).map_err(cannot("make", &scripts))?;
    for (index, task) in tasks.iter().enumerate() {
        let (script, exit) = (scripts.join(format!("{index}.sh")), exit_file(&state, index));
        task.clear().and_then(|()| remove(&exit))?;
        write(&script, task_script(&sweep.program, directory, task, &exit))?;
    }
    // sbatch reads `#SBATCH` lines and refuses CR LF, so the batch script has no text of a user's.
    let batch = state.join("batch.sh");
    write(&batch, "#!/bin/sh\nexec /bin/sh \"$1/$SLURM_ARRAY_TASK_ID.sh\"\n")?;

    let limit = sweep.jobs.map(|jobs| format!("%{jobs}")).unwrap_or_default();
    let mut sbatch = Command::new("sbatch");
    sbatch.args(["--job-name=toleo-sweep", "--open-mode=append", "--output"]);
    sbatch.arg(literal(&state.join(JOB_LOG))).args(more).arg("--parsable");
    sbatch.arg(format!("--array=0-{}{limit}", tasks.len() - 1)).args([&batch, &scripts]);
    let answer = call(&mut sbatch).map_err(|error| match error {
        Error::Slurm(text) if text.contains("job array") => Error::Slurm(format!(
            "{text}\n{} cases may be more than this cluster's MaxArraySize: split the grid",
            tasks.len()
        )),
        error => error,
    })?;
    let id = answer.lines().last().and_then(|line| line.split(';').next()?.parse().ok());
    let id: u64 = id.ok_or_else(|| Error::Slurm(format!("sbatch named no job: {answer:?}")))?;
    write(&state.join(JOB_FILE), format!("{id}\n"))?;
    Ok(Job { id, state })
}

fn task_script(program: &Path, directory: &Path, task: &Task, exit: &Path) -> Vec<u8> {
    let (partial, result) = (task.partial(), task.result());
    let arguments = task.case.arguments(&partial);
    let command = [program.as_os_str()].into_iter().chain(arguments.iter().map(OsStr::new));
    [
        b"exec </dev/null >".to_vec(),
        shell_line([task.log()]),
        b" 2>&1\ncd ".to_vec(),
        shell_line([directory]),
        b" &&\n".to_vec(),
        shell_line(command),
        b" &&\nmv ".to_vec(),
        shell_line([partial, result]),
        b"\ncode=$?\necho $code >".to_vec(),
        shell_line([exit]),
        b"\nexit $code\n".to_vec(),
    ]
    .concat()
}

/// A path as one of Slurm's file name patterns, in which a backslash turns `%` off.
fn literal(path: &Path) -> OsString {
    let bytes = path.as_os_str().as_bytes();
    let special = if bytes.contains(&b'\\') { b'\\' } else { b'%' };
    let escape = |&byte: &u8| std::iter::repeat_n(byte, 1 + usize::from(byte == special));
    OsString::from_vec(bytes.iter().flat_map(escape).collect())
}

impl Job {
    /// Reports tasks as they end, until the job has left the queue. A stop cancels it.
    pub fn follow(
        &self,
        tasks: &[&Task],
        stop: &AtomicBool,
        progress: &mut Progress,
    ) -> Result<(), Error> {
        progress.say(&format!("submitted as Slurm job {}", self.id));
        let mut open: Vec<_> = tasks.iter().copied().enumerate().collect();
        let (mut asked, mut answered) = (Instant::now(), Instant::now());
        while !stop.load(Ordering::Relaxed) {
            thread::sleep(POLL);
            self.collect(&mut open, progress)?;
            if !open.is_empty() && asked.elapsed() < QUEUE_POLL {
                continue;
            }
            asked = Instant::now();
            match self.is_queued() {
                Ok(true) => answered = asked,
                Ok(false) => return self.close(open, progress),
                Err(error) if answered.elapsed() > PATIENCE => return Err(error),
                Err(error) => progress.say(&error.to_string()),
            }
        }
        self.cancel(&open, progress)
    }

    /// Settles the tasks that have written their exit code.
    fn collect(
        &self,
        open: &mut Vec<(usize, &Task)>,
        progress: &mut Progress,
    ) -> Result<(), Error> {
        // Unlike a look-up, a listing makes an NFS client notice new files.
        let files = list(&self.state.join(TASKS))?;
        open.retain(|&(index, task)| {
            let exit = files
                .contains(&format!("{index}.exit"))
                .then(|| fs::read_to_string(exit_file(&self.state, index)).unwrap_or_default());
            match exit.as_deref().and_then(|code| code.strip_suffix('\n')) {
                None => return true,
                Some("0") => progress.ended(task, None),
                Some(code) => progress.ended(task, task.settle(Some(format!("exit code {code}")))),
            }
            false
        });
        Ok(())
    }

    /// The job has gone, so a task with no exit code was ended from outside.
    fn close(&self, mut open: Vec<(usize, &Task)>, progress: &mut Progress) -> Result<(), Error> {
        self.collect(&mut open, progress)?;
        let why = format!("ended by Slurm, whose log is {}", self.state.join(JOB_LOG).display());
        for (_, task) in open {
            progress
                .ended(task, if task.is_done() { None } else { task.settle(Some(why.clone())) });
        }
        remove(&self.state.join(JOB_FILE))
    }

    fn cancel(&self, open: &[(usize, &Task)], progress: &mut Progress) -> Result<(), Error> {
        progress.say(&format!("cancelling Slurm job {}", self.id));
        call(Command::new("scancel").arg(self.id.to_string()))?;
        let deadline = Instant::now() + PATIENCE;
        while self.is_queued()? {
            if Instant::now() > deadline {
                let id = self.id;
                return Err(Error::Slurm(format!("job {id} is slow to end: watch it with squeue")));
            }
            thread::sleep(POLL);
        }
        for (_, task) in open {
            task.clear()?;
            if task.is_done() {
                progress.ended(task, None);
            }
        }
        remove(&self.state.join(JOB_FILE))
    }

    fn is_queued(&self) -> Result<bool, Error> {
        let mut squeue = Command::new("squeue");
        // These variables are filters, which could hide the job.
        let filters =
            std::env::vars_os().filter(|(name, _)| name.as_bytes().starts_with(b"SQUEUE_"));
        filters.for_each(|(name, _)| _ = squeue.env_remove(name));
        match call(squeue.args(["--noheader", "--format=%F", &format!("--jobs={}", self.id)])) {
            // Slurm forgets a job some minutes after its end.
            Err(Error::Slurm(text)) if text.contains("Invalid job id") => Ok(false),
            answer => Ok(!answer?.trim().is_empty()),
        }
    }
}

fn exit_file(state: &Path, index: usize) -> PathBuf {
    state.join(TASKS).join(format!("{index}.exit"))
}

fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<(), Error> {
    fs::write(path, content).map_err(cannot("write", path))
}

/// Runs a Slurm command where Ctrl-C cannot cut it short, and returns its output.
fn call(command: &mut Command) -> Result<String, Error> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.stdin(Stdio::null()).process_group(0).output().map_err(|error| {
        Error::Slurm(format!(
            "cannot start {name}: {error}: use a machine that has Slurm's commands"
        ))
    })?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(Error::Slurm(format!("{name} failed: {}", said.trim())));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
