//! Cases as one job array. Each task puts its own result in place, so the job needs no watcher.

mod client;
mod record;

use std::ffi::{OsStr, OsString};
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use self::client::JobId;
pub use self::client::check_words;
pub use self::record::Record;
use crate::case::shell_line;
use crate::error::{Error, cannot};
use crate::folder::{Folder, Task, list, remove};
use crate::progress::Progress;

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
    id: JobId,
    record: Record,
    state: PathBuf,
}

pub fn submit(
    program: &Path,
    jobs: Option<NonZeroUsize>,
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
        write(&script, task_script(program, directory, task, &exit))?;
    }
    // sbatch reads `#SBATCH` lines and refuses CR LF, so the batch script has no text of a user's.
    let batch = state.join("batch.sh");
    write(&batch, "#!/bin/sh\nexec /bin/sh \"$1/$SLURM_ARRAY_TASK_ID.sh\"\n")?;

    let limit = jobs.map(|jobs| format!("%{jobs}")).unwrap_or_default();
    let (array, record) = (format!("0-{}{limit}", tasks.len() - 1), Record::of(folder));
    record.write(None)?;
    let answer = client::sbatch(more, &array, &state.join(JOB_LOG), [&batch, &scripts]);
    let answer = answer.or_else(|error| {
        record.remove()?;
        Err(match error {
            Error::Slurm(text) if text.contains("job array") => Error::Slurm(format!(
                "{text}\n{} cases may be more than this cluster's MaxArraySize: split the grid",
                tasks.len()
            )),
            error => error,
        })
    })?;
    let Some(id) = answer.lines().rev().find_map(JobId::parse) else {
        return Err(Error::Slurm(format!("sbatch named no job: {answer:?}\n{}", record.advice())));
    };
    record.write(Some(&id))?;
    Ok(Job { id, record, state })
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
        let (mut asked, mut answered, mut pause) = (Instant::now(), Instant::now(), POLL);
        while !stop.load(Ordering::Relaxed) {
            thread::sleep(POLL);
            self.collect(&mut open, progress)?;
            if asked.elapsed() < if open.is_empty() { pause } else { QUEUE_POLL } {
                continue;
            }
            (asked, pause) = (Instant::now(), if open.is_empty() { longer(pause) } else { POLL });
            match self.id.is_queued() {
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
        self.record.remove()
    }

    fn cancel(&self, open: &[(usize, &Task)], progress: &mut Progress) -> Result<(), Error> {
        progress.say(&format!("cancelling Slurm job {}", self.id));
        self.id.cancel()?;
        let (deadline, mut pause) = (Instant::now() + PATIENCE, POLL);
        while self.id.is_queued()? {
            if Instant::now() > deadline {
                let id = &self.id;
                return Err(Error::Slurm(format!("job {id} is slow to end: watch it with squeue")));
            }
            thread::sleep(pause);
            pause = longer(pause);
        }
        for (_, task) in open {
            task.clear()?;
            if task.is_done() {
                progress.ended(task, None);
            }
        }
        self.record.remove()
    }
}

/// A job that is about to end is asked for soon, and then less and less often.
fn longer(pause: Duration) -> Duration {
    (pause * 2).min(QUEUE_POLL)
}

fn exit_file(state: &Path, index: usize) -> PathBuf {
    state.join(TASKS).join(format!("{index}.exit"))
}

fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<(), Error> {
    fs::write(path, content).map_err(cannot("write", path))
}
