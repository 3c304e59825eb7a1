//! The calls of `sbatch`, `squeue` and `scancel`, and what each must not take from the user.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fmt};

use crate::error::Error;

pub const JOB_NAME: &str = "toleo-sweep";
/// The states of a job that will not run again.
const ENDED: [&str; 9] = [
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
];

/// A number names a job only within its cluster.
#[derive(Clone)]
pub struct JobId {
    pub number: u64,
    /// `None` is this machine's own.
    pub cluster: Option<String>,
}

impl fmt::Display for JobId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.number)?;
        self.cluster.iter().try_for_each(|cluster| write!(out, " on cluster {cluster}"))
    }
}

impl JobId {
    /// From a line of `sbatch --parsable`.
    pub fn parse(line: &str) -> Option<Self> {
        let (number, cluster) = line.trim().split_once(';').unwrap_or((line.trim(), ""));
        let cluster = (!cluster.is_empty()).then(|| cluster.to_owned());
        Some(Self { number: number.parse().ok()?, cluster })
    }

    fn cluster_option(&self) -> Option<String> {
        self.cluster.as_ref().map(|cluster| format!("--clusters={cluster}"))
    }

    /// What a user types to cancel it.
    pub fn cancel_line(&self) -> String {
        let option = self.cluster_option().map(|it| it + " ").unwrap_or_default();
        format!("scancel {option}{}", self.number)
    }

    /// A command for this job's cluster. Its own variables are filters, which could miss the job.
    fn command(&self, name: &str) -> Command {
        let (mut command, own) = (Command::new(name), name.to_uppercase() + "_");
        for (variable, _) in env::vars_os() {
            if variable.as_bytes().starts_with(own.as_bytes()) {
                command.env_remove(variable);
            }
        }
        command.env_remove("SLURM_CLUSTERS").args(self.cluster_option());
        command
    }

    /// Whether any of its tasks runs, or may yet run.
    pub fn is_queued(&self) -> Result<bool, Error> {
        let (mut squeue, number) = (self.command("squeue"), self.number.to_string());
        // The manual promises no suspended or requeued job among the default states.
        squeue.args(["--noheader", "--states=all", "--format=%F %T", &format!("--jobs={number}")]);
        let is_live = |line: &str| {
            let mut words = line.split([' ', '_']).filter(|word| !word.is_empty());
            words.next() == Some(&number) && !ENDED.iter().any(|state| line.ends_with(state))
        };
        match call(&mut squeue) {
            // Slurm forgets a job some minutes after its end.
            Err(Error::Slurm(text)) if text.contains("Invalid job id") => Ok(false),
            answer => Ok(answer?.lines().map(str::trim).any(is_live)),
        }
    }

    /// It is no error if the job has just ended by itself.
    pub fn cancel(&self) -> Result<(), Error> {
        match call(self.command("scancel").arg(self.number.to_string())) {
            Err(error) if self.is_queued().unwrap_or(true) => {
                Err(Error::Slurm(format!("{error}\nthe job goes on: run '{}'", self.cancel_line())))
            }
            _ => Ok(()),
        }
    }
}

/// Refuses the user's words with which `sbatch` would not run our tasks.
pub fn check_words(words: &[OsString]) -> Result<(), Error> {
    for word in words.iter().map(|word| word.to_string_lossy()) {
        let why = match word.split('=').next().unwrap_or_default() {
            name if name == "--array" || name.starts_with("-a") => {
                "the sweep makes the array, and --jobs limits its tasks"
            }
            "--wrap" | ":" | "--" => "the sweep submits one script of its own",
            "--test-only" | "--help" | "-h" | "--usage" | "--version" | "-V" => {
                "it submits nothing, and --dry-run lists the cases"
            }
            _ => continue,
        };
        return Err(Error::Refused(format!("leave {word} out of --sbatch-arg: {why}")));
    }
    Ok(())
}

/// The clusters that `sbatch` would choose from with these words, if not this machine's own.
pub fn clusters(words: &[OsString]) -> Option<String> {
    let words: Vec<_> = words.iter().map(|word| word.to_string_lossy()).collect();
    let named = words.iter().enumerate().rev().find_map(|(index, word)| {
        match word.strip_prefix("--clusters").or_else(|| word.strip_prefix("-M"))? {
            "" => words.get(index + 1).map(ToString::to_string),
            value => Some(value.trim_start_matches('=').to_owned()),
        }
    });
    let variables = ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"].into_iter().flat_map(env::var);
    named.into_iter().chain(variables).find(|names| !names.is_empty())
}

/// Submits a script and its one argument as an array. Returns what `sbatch` printed.
pub fn sbatch(
    words: &[OsString],
    array: &str,
    log: &Path,
    script: [&Path; 2],
) -> Result<String, Error> {
    // These would keep the job's number from us, or keep it until the job has ended.
    let hides_number =
        |word: &&OsString| ["--wait", "-W", "--quiet", "-Q"].iter().any(|it| word == it);
    let mut sbatch = Command::new("sbatch");
    sbatch.env_remove("SBATCH_WAIT").env_remove("SBATCH_ERROR");
    sbatch.arg(format!("--job-name={JOB_NAME}")).args(["--parsable", "--open-mode=append"]);
    sbatch.arg("--output").arg(literal(log)).args(words.iter().filter(|it| !hides_number(it)));
    // A last word that lacks its value takes this spare one, and not the array.
    call(sbatch.arg("--parsable").arg(format!("--array={array}")).args(script))
}

/// A path as one of Slurm's file name patterns, in which a backslash turns `%` off.
fn literal(path: &Path) -> OsString {
    let bytes = path.as_os_str().as_bytes();
    let special = if bytes.contains(&b'\\') { b'\\' } else { b'%' };
    let escape = |&byte: &u8| std::iter::repeat_n(byte, 1 + usize::from(byte == special));
    OsString::from_vec(bytes.iter().flat_map(escape).collect())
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
