//! Carries each `toleo exec` to a port of its own, so that none holds up another, and each
//! `toleo fault` to the session.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use toleo_wire::{EXEC_PORTS, ToGuest, ToHost, receive, send};

use super::events::{Asker, Event};
use crate::name::is_owner;

type Ports = Arc<Mutex<Vec<UnixStream>>>;

/// Takes connections until the result is dropped.
pub fn start(
    listener: &UnixListener,
    ports: Vec<UnixStream>,
    events: Sender<Event>,
) -> io::Result<UnixStream> {
    let (listener, (running, ended)) = (listener.try_clone()?, UnixStream::pair()?);
    let free = Ports::new(Mutex::new(ports));
    thread::spawn(move || -> io::Result<()> {
        loop {
            let mut fds =
                [PollFd::new(&listener, PollFlags::IN), PollFd::new(&ended, PollFlags::IN)];
            retry_on_intr(|| poll(&mut fds, None))?;
            if !fds[1].revents().is_empty() {
                return Ok(());
            }
            let ((client, _), free) = (listener.accept()?, free.clone());
            if is_owner(&client) {
                let events = events.clone();
                thread::spawn(move || serve(client, &free, &events));
            }
        }
    });
    Ok(running)
}

fn serve(client: UnixStream, free: &Ports, events: &Sender<Event>) -> io::Result<()> {
    match receive(&client)? {
        job @ ToGuest::Job(_) => return carry(&client, &job, free),
        // If the session is over, the client sees its connection close.
        ToGuest::Fault(fault) => drop(events.send(Event::Fault(fault, Asker::Host(client)))),
        _ => {}
    }
    Ok(())
}

fn carry(client: &UnixStream, job: &ToGuest, free: &Ports) -> io::Result<()> {
    let ports = || free.lock().unwrap_or_else(PoisonError::into_inner);
    let Some(port) = ports().pop() else {
        let why = format!("the guest runs {EXEC_PORTS} further commands already: end one");
        return send(client, &ToHost::Failed(why));
    };
    send(&port, job)?;
    let last = thread::scope(|scope| {
        scope.spawn(|| {
            let orders = std::iter::from_fn(|| receive(client).ok());
            let is_order = |it: &ToGuest| !matches!(it, ToGuest::Job(_) | ToGuest::Hangup);
            orders.take_while(is_order).chain([ToGuest::Hangup]).try_for_each(|it| send(&port, &it))
        });
        let last = answers(&port, client);
        client.shutdown(Shutdown::Read).ok();
        last
    })?;
    // The port is free by the time that the client hears of its end.
    ports().push(port);
    send(client, &last)
}

/// Returns the last answer. A client that has gone misses the others.
fn answers(port: &UnixStream, client: &UnixStream) -> io::Result<ToHost> {
    loop {
        match receive(port)? {
            last @ (ToHost::Exited(_) | ToHost::Failed(_)) => return Ok(last),
            answer => drop(send(client, &answer)),
        }
    }
}
