//! The file that names a folder's job, for as long as that may be in the queue.
//!
//! It holds `NUMBER;CLUSTER`, with no name for this machine's own cluster. It is empty while the job
//! is being submitted. Release 0.1.0 wrote the number alone, wherever the job went.

use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use super::client::{self, JOB_NAME, JobId};
use crate::error::{Error, cannot};
use crate::folder::{Folder, remove};

pub struct Record(PathBuf);

impl Record {
    pub fn of(folder: &Folder) -> Self {
        Self(folder.state().join("job"))
    }

    /// `None` is a job whose number is not known yet.
    pub fn write(&self, job: Option<&JobId>) -> Result<(), Error> {
        let line = job.map(|it| format!("{};{}\n", it.number, it.cluster.as_deref().unwrap_or("")));
        fs::write(&self.0, line.unwrap_or_default()).map_err(cannot("write", &self.0))
    }

    pub fn remove(&self) -> Result<(), Error> {
        remove(&self.0)
    }

    /// What to do about a job whose number we never learnt.
    pub fn advice(&self) -> String {
        let file = self.0.display();
        format!("once 'squeue --name={JOB_NAME}' shows no job of this folder, remove {file}")
    }

    /// Refuses a folder whose job has outlived its sweep. `words` are this sweep's for `sbatch`.
    pub fn check_no_job(&self, words: &[OsString]) -> Result<(), Error> {
        let text = match fs::read(&self.0) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            bytes => String::from_utf8_lossy(&bytes.map_err(cannot("read", &self.0))?).into_owned(),
        };
        let Some(job) = JobId::parse(&text) else {
            let why = "an earlier sweep may have left a Slurm job, and did not note its number";
            return Err(Error::Refused(format!("{why}: {}", self.advice())));
        };
        let is_placed = text.contains(';');
        let elsewhere = client::clusters(words).filter(|_| !is_placed);
        let elsewhere = elsewhere.map(|names| JobId { cluster: Some(names), ..job.clone() });
        let file = self.0.display();
        for job in elsewhere.iter().chain([&job]) {
            match job.is_queued() {
                Ok(false) => {}
                Ok(true) => {
                    // The number alone may be another's job.
                    let remedy = if is_placed {
                        format!("run '{}'", job.cancel_line())
                    } else {
                        format!("remove {file} if squeue shows that it is not yours")
                    };
                    return Err(Error::Refused(format!(
                        "Slurm job {job} is still working in this folder: wait for it, or {remedy}"
                    )));
                }
                Err(error) => {
                    return Err(Error::Slurm(format!(
                        "{error}\nSlurm job {job} may still be working in this folder: \
                         if it has ended, remove {file}"
                    )));
                }
            }
        }
        self.remove()
    }
}
