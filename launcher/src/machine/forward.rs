//! The host's end of `--forward`.
//!
//! QEMU listens with a backlog of one, and drops a client if the guest has no server yet. So the
//! user's port is ours, and we pass its clients on to a port of QEMU's, one after another.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::net::sockopt::{set_socket_linger, set_socket_reuseaddr};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType};
use toleo_wire::ToGuest;

use crate::guest::Forward;
use crate::host::Usage;

/// How long a client waits for the guest's server to start.
const PATIENCE: Duration = Duration::from_secs(30);
/// On loopback a connection is made at once, or else the backlog was full and it will not be.
const ATTEMPT: Duration = Duration::from_millis(2);
const BUFFER_SIZE: usize = 64 << 10;

/// The forwarded ports. Dropping this closes them.
pub struct Ports {
    ports: Vec<Port>,
    /// Counts the bytes that have reached clients. Each thread that carries some has a reference.
    delivered: Arc<AtomicU64>,
}

struct Port {
    forward: Forward,
    listener: TcpListener,
    /// Tells the waiting clients that the guest's server listens.
    server_is_up: Option<Sender<()>>,
}

impl Ports {
    /// Takes the ports, which refuse every client until they are opened.
    pub fn reserve(forwards: &[Forward]) -> Result<Self, Usage> {
        let reserve = |&forward: &Forward| {
            let listener = bind(forward.host).map_err(|error| taken(forward, error))?;
            Ok(Port { forward, listener, server_is_up: None })
        };
        let ports = forwards.iter().map(reserve).collect::<Result<_, Usage>>()?;
        Ok(Self { ports, delivered: Arc::default() })
    }

    /// `listeners` are QEMU's ports, each with the guest's that it leads to.
    pub fn open(&mut self, listeners: &[(u16, u16)], to_guest: &Sender<ToGuest>) -> Result<()> {
        for Port { forward, listener, server_is_up } in &mut self.ports {
            let found = listeners.iter().find(|&&(_, guest)| guest == forward.guest);
            let &(inner, guest) = found.context("QEMU does not listen for --forward")?;
            set_socket_reuseaddr(&*listener, true)?;
            net::listen(&*listener, i32::MAX).map_err(|errno| taken(*forward, errno.into()))?;
            let ((arrivals, clients), (sender, is_up)) = (mpsc::channel(), mpsc::channel());
            *server_is_up = Some(sender);
            let (listener, to_guest) = (listener.try_clone()?, to_guest.clone());
            thread::spawn(move || accept(&listener, &arrivals));
            let delivered = Arc::downgrade(&self.delivered);
            thread::spawn(move || {
                let ask = || drop(to_guest.send(ToGuest::AwaitServer(guest)));
                for client in once_served(clients, is_up, ask) {
                    let Some(delivered) = delivered.upgrade() else { return };
                    join(client, inner, delivered).ok();
                }
            });
        }
        Ok(())
    }

    /// A server listens on this port of the guest's.
    pub fn serve(&self, guest: u16) {
        let ports = self.ports.iter().filter(|port| port.forward.guest == guest);
        ports.flat_map(|port| &port.server_is_up).for_each(|sender| _ = sender.send(()));
    }

    /// Takes no more clients.
    pub fn close(&mut self) {
        for port in self.ports.drain(..) {
            net::shutdown(&port.listener, net::Shutdown::Both).ok();
        }
    }

    /// How many bytes have reached clients, or `None` if no more will come.
    pub fn progress(&self) -> Option<u64> {
        (Arc::strong_count(&self.delivered) > 1).then(|| self.delivered.load(Ordering::Relaxed))
    }
}

impl Drop for Ports {
    fn drop(&mut self) {
        self.close();
    }
}

fn taken(Forward { host, guest }: Forward, error: io::Error) -> Usage {
    Usage(format!(
        "--forward: cannot listen on port {host} ({error}): choose another, as in PORT:{guest}"
    ))
}

/// Only a socket that does not reuse addresses keeps others from its port before it listens. But
/// only one that does can have the port while an earlier run's connections linger.
fn bind(port: u16) -> io::Result<TcpListener> {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let socket =
        net::socket_with(AddressFamily::INET, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    net::bind(&socket, &address).or_else(|_| {
        set_socket_reuseaddr(&socket, true).and_then(|()| net::bind(&socket, &address))
    })?;
    Ok(socket.into())
}

/// Returns when the listener is shut down.
fn accept(listener: &TcpListener, arrivals: &Sender<(TcpStream, Instant)>) {
    loop {
        match listener.accept() {
            Ok((client, _)) => drop(arrivals.send((client, Instant::now()))),
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
            // Descriptors come free as other clients leave.
            Err(_) => thread::sleep(Duration::from_millis(50)),
        }
    }
}

/// The clients in their order, none before the server is up. One that waits in vain is reset. The
/// guest is asked only when the first has come, so that it does not watch for nothing.
fn once_served(
    clients: Receiver<(TcpStream, Instant)>,
    is_up: Receiver<()>,
    ask: impl FnOnce(),
) -> impl Iterator<Item = TcpStream> {
    let (mut ask, mut answer) = (Some(ask), Err(RecvTimeoutError::Timeout));
    clients.into_iter().filter_map(move |(client, came)| {
        ask.take().into_iter().for_each(|ask| ask());
        answer = answer.or_else(|_| is_up.recv_timeout(PATIENCE.saturating_sub(came.elapsed())));
        if answer.is_err() {
            set_socket_linger(&client, Some(Duration::ZERO)).ok();
        }
        answer.ok().map(|()| client)
    })
}

/// Connects a client to QEMU's port, with a thread for each direction.
fn join(client: TcpStream, port: u16, delivered: Arc<AtomicU64>) -> io::Result<()> {
    let server = loop {
        // The kernel would try again only after a second, and then after ever longer pauses.
        match TcpStream::connect_timeout(&(Ipv4Addr::LOCALHOST, port).into(), ATTEMPT) {
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {}
            result => break result?,
        }
    };
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ends = Arc::new((client, server));
    let same = ends.clone();
    thread::Builder::new().spawn(move || carry(&same.0, &same.1, &AtomicU64::default()))?;
    thread::Builder::new().spawn(move || carry(&ends.1, &ends.0, &delivered)).map(drop)
}

/// Copies one direction to its end, and passes that end on.
fn carry(mut from: &TcpStream, mut to: &TcpStream, count: &AtomicU64) {
    let mut buffer = vec![0; BUFFER_SIZE];
    loop {
        let length = match from.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Ok(0) | Err(_) => break,
            Ok(length) => length,
        };
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
        count.fetch_add(length as u64, Ordering::Relaxed);
    }
    to.shutdown(Shutdown::Write).ok();
}
