//! Further commands, for `toleo exec`.

use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::Result;
use rustix::process::Signal;
use toleo_wire::{EXEC_PORTS, Job, ToGuest, ToHost, exec_port};

use crate::command::{self, Running};
use crate::port::Port;
use crate::{children, streams};

/// Call it once the first command has started.
pub fn serve() {
    for index in 0..EXEC_PORTS {
        thread::spawn(move || -> Result<()> {
            let port = Arc::new(Port::open(&exec_port(index))?);
            loop {
                // What the host still sends about a command that never started is passed over.
                if let ToGuest::Job(job) = port.receive()? {
                    run(&job, &port)?;
                }
            }
        });
    }
}

fn run(job: &Job, port: &Arc<Port>) -> Result<()> {
    let Running { pid, code, ends } = match command::start(job, port) {
        Ok(Ok(running)) => running,
        Ok(Err(code)) => return Ok(port.send(&ToHost::Exited(code))?),
        Err(error) => return Ok(port.send(&ToHost::Failed(format!("{error:#}")))?),
    };
    let (hung_up, hangup) = mpsc::channel();
    let answers = port.clone();
    let obey = move |order| match order {
        ToGuest::Hangup => {
            children::signal(pid, Signal::KILL);
            hung_up.send(()).ok();
        }
        // It has a session of its own, and so SIGTSTP would do nothing.
        ToGuest::Stop => {
            children::signal(pid, Signal::STOP);
            answers.send(&ToHost::Stopped).ok();
        }
        ToGuest::Continue => children::signal(pid, Signal::CONT),
        _ => {}
    };
    let code = streams::carry(ends, port, obey, || Ok(code.recv()?));
    port.send(&code.map_or_else(|error| ToHost::Failed(format!("{error:#}")), ToHost::Exited))?;
    Ok(hangup.recv()?)
}
