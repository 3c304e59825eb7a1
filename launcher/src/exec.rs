//! A further command in a guest that is running.

use std::ffi::OsString;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use signal_hook::consts::{SIGTSTP, SIGWINCH};
use toleo_wire::{ToGuest, ToHost};

use crate::host::{inheritance, job_control};
use crate::session::{Event, Streams, start_sender, terminal, watch_signals};
use crate::{job, name};

/// How long Ctrl-Z waits for a guest that is booting, or is stopped itself.
const PATIENCE: Duration = Duration::from_secs(2);

/// Runs a command in this user's guest of that [name](crate::Guest::name), as
/// [`Guest::run`](crate::Guest::run) would, and returns its exit code. With no command it is a
/// shell. If the guest is still booting, it waits.
pub fn exec(name: &str, command: &[OsString], tty: bool) -> Result<u8> {
    let job = job::further(command, tty, &Streams::Attached, &inheritance::take()?)?;
    let (socket, on_terminal) = (name::reach(name)?, job.terminal.is_some());
    let ((events, queue), (taken, input_taken)) = (mpsc::channel(), mpsc::channel());
    watch_signals(&job, &events)?;
    let to_guest = start_sender(socket.try_clone()?);
    to_guest.send(ToGuest::Job(Box::new(job)))?;

    let mut raw = on_terminal.then(terminal::Raw::enter).flatten();
    let (stopped, has_stopped) = mpsc::channel();
    let (port, replies) = (socket.try_clone()?, to_guest.clone());
    thread::spawn(move || {
        let deliver = |message| match message {
            ToHost::Stopped => drop(stopped.send(())),
            message => drop(events.send(Event::Guest(message))),
        };
        let error = Streams::Attached.receive(port, &replies, &taken, deliver);
        events.send(Event::PortClosed(error)).ok()
    });
    let input = to_guest.clone();
    thread::spawn(move || {
        Streams::Attached.forward_input(&input, &socket, &input_taken, on_terminal)
    });
    loop {
        match queue.recv()? {
            Event::Guest(ToHost::Exited(code)) => return Ok(code),
            Event::Guest(ToHost::Failed(why)) => return Err(anyhow!(why)),
            Event::PortClosed(_) => bail!("the guest {name} ended before the command did"),
            Event::Signal(SIGWINCH) if raw.is_some() => {
                drop(to_guest.send(ToGuest::Resize(terminal::size())))
            }
            Event::Signal(SIGTSTP) => {
                let was_raw = raw.take().is_some();
                has_stopped.try_iter().for_each(drop);
                to_guest.send(ToGuest::Stop).ok();
                has_stopped.recv_timeout(PATIENCE).ok();
                job_control::stop();
                raw = was_raw.then(terminal::Raw::enter).flatten();
                to_guest.send(ToGuest::Continue).ok();
            }
            Event::Signal(signal) if signal != SIGWINCH => return Ok(128 + u8::try_from(signal)?),
            _ => {}
        }
    }
}
