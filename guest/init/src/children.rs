//! Init's children. It inherits every orphan, so one thread waits for them all.

use std::collections::BTreeMap;
use std::io;
use std::process::Command;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::io::retry_on_intr;
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, WaitOptions, kill_process_group, wait, waitid,
};

/// Who waits for each command. Nothing is reaped while another thread holds this.
static WAITING: Mutex<BTreeMap<i32, Sender<u8>>> = Mutex::new(BTreeMap::new());

fn waiting() -> MutexGuard<'static, BTreeMap<i32, Sender<u8>>> {
    WAITING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Also returns where its exit code will come, as a shell would give it.
pub fn spawn(mut command: Command) -> io::Result<(Pid, Receiver<u8>)> {
    let (mut waiting, (sender, code)) = (waiting(), mpsc::channel());
    let pid = Pid::from_child(&command.spawn()?);
    waiting.insert(pid.as_raw_nonzero().get(), sender);
    Ok((pid, code))
}

/// Signals a command's process group, unless the command has ended.
pub fn signal(pid: Pid, signal: Signal) {
    let waiting = waiting();
    if waiting.contains_key(&pid.as_raw_nonzero().get()) {
        kill_process_group(pid, signal).ok();
    }
}

/// Reaps any child until this code comes.
pub fn reap_until(code: &Receiver<u8>) -> io::Result<u8> {
    loop {
        if let Ok(code) = code.try_recv() {
            return Ok(code);
        }
        retry_on_intr(|| waitid(WaitId::All, WaitIdOptions::EXITED | WaitIdOptions::NOWAIT))?;
        let mut waiting = waiting();
        let Some((pid, status)) = wait(WaitOptions::NOHANG)? else { continue };
        if let Some(sender) = waiting.remove(&pid.as_raw_nonzero().get()) {
            let killed = status.terminating_signal().map(|signal| 128 + signal);
            let code = status.exit_status().or(killed).and_then(|code| code.try_into().ok());
            sender.send(code.unwrap_or(u8::MAX)).ok();
        }
    }
}
