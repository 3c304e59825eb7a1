//! Finds the function that a request for a fault is about. A process may name only its own guest,
//! so that no host can harm another.

use std::sync::{Arc, Mutex, Weak};

use rustix::process::Pid;
use toleo_link::faults::{Request, Verdict};

use crate::Function;
use crate::lock::lock;

/// How many scripts may stand between a launcher and its QEMU.
const MAX_GENERATIONS: usize = 16;

/// Each function that is served, with its client's process.
#[derive(Default)]
pub(crate) struct Targets(Mutex<Vec<(Pid, Weak<Mutex<Function>>)>>);

fn parent(process: Pid) -> Option<Pid> {
    let status = std::fs::read(format!("/proc/{}/status", process.as_raw_nonzero())).ok()?;
    let status = String::from_utf8_lossy(&status);
    Pid::from_raw(status.lines().find_map(|it| it.strip_prefix("PPid:"))?.trim().parse().ok()?)
}

/// Whether `asker` started `child`, and that is `client` or has started it.
fn is_its_own(asker: Pid, child: u32, client: Pid) -> bool {
    let mut line = std::iter::successors(Some(client), |&it| parent(it)).take(MAX_GENERATIONS);
    line.any(|it| it.as_raw_nonzero().get().try_into() == Ok(child)) && line.next() == Some(asker)
}

impl Targets {
    pub(crate) fn add(&self, client: Pid, function: &Arc<Mutex<Function>>) {
        let mut all = lock(&self.0);
        all.retain(|(_, function)| function.strong_count() > 0);
        all.push((client, Arc::downgrade(function)));
    }

    pub(crate) fn raise(&self, asker: Pid, Request { child, fault }: Request) -> Verdict {
        let all = lock(&self.0).clone();
        let mut own = all.iter().filter(|(client, _)| is_its_own(asker, child, *client));
        let function = own.find_map(|(_, function)| function.upgrade()).ok_or(
            "the device serves no guest that this process started: run both in one PID namespace",
        )?;
        lock(&function).raise(fault)
    }
}
