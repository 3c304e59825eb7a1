//! The device's socket: tells links, vfio-user and short requests apart, and pairs the first two.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use rustix::net::{RecvFlags, sockopt};
use rustix::process::Pid;
use toleo_link::{Answer, DeviceEnd, GREETING, Identity, faults, image, status};

use crate::lock::lock;
use crate::targets::Targets;
use crate::{AdmitError, Device, Function, Host, measured, vfio_user};

/// Connections served at once. A host needs two.
const MAX_CONNECTIONS: usize = 64;
const GREETING_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Protocol {
    Link,
    VfioUser,
}

/// A host that has made one of its two connections.
struct HalfConnected {
    process: Pid,
    has: Protocol,
    host: Weak<Host>,
}

struct Server {
    device: Arc<Device>,
    identity: Identity,
    half_connected: Mutex<Vec<HalfConnected>>,
    targets: Targets,
}

#[derive(Debug, thiserror::Error)]
enum ConnectionError {
    #[error("refused a host: {0}")]
    Admit(#[from] AdmitError),
    #[error("closed a link: {0}")]
    Link(#[from] toleo_link::Error),
    #[error("closed a link: {0}")]
    Request(#[from] toleo_trip::Refusal),
    #[error("closed a connection: {0}")]
    Io(#[from] io::Error),
}

/// Serves hosts until the listener fails. A connection's failure is logged and harms no other.
pub fn serve(listener: &UnixListener, device: Arc<Device>, identity: Identity) -> io::Error {
    let identity = match measured(identity.spdm(), &device) {
        Ok(identity) => identity.into(),
        Err(error) => return error,
    };
    let (half_connected, targets) = Default::default();
    let server = Arc::new(Server { device, identity, half_connected, targets });
    loop {
        let socket = match listener.accept() {
            Ok((socket, _)) => socket,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
            Err(error) => return error,
        };
        if Arc::strong_count(&server) > MAX_CONNECTIONS {
            log::warn!("refused a connection: {MAX_CONNECTIONS} are open");
            continue;
        }
        let server = server.clone();
        let spawned = std::thread::Builder::new().spawn(move || match server.connection(socket) {
            Ok(()) | Err(ConnectionError::Link(toleo_link::Error::Closed)) => {}
            Err(error) => log::warn!("{error}"),
        });
        if let Err(error) = spawned {
            log::warn!("refused a connection: {error}");
        }
    }
}

fn peer(socket: &UnixStream) -> io::Result<Pid> {
    Ok(sockopt::socket_peercred(socket)?.pid)
}

impl Server {
    fn connection(&self, socket: UnixStream) -> Result<(), ConnectionError> {
        socket.set_read_timeout(Some(GREETING_PATIENCE))?;
        let mut start = [0; GREETING.len()];
        let (length, _) =
            rustix::net::recv(&socket, &mut start, RecvFlags::PEEK).map_err(io::Error::from)?;
        if length == 0 {
            return Ok(());
        }
        if start == status::GREETING {
            return Ok(self.device.status().answer(socket)?);
        }
        if start == image::GREETING {
            return Ok(image::answer(&socket, self.device.image())?);
        }
        if start == faults::GREETING {
            let asker = peer(&socket)?;
            return Ok(faults::Request::answer(&socket, |it| self.targets.raise(asker, it))?);
        }
        if start[..length] == GREETING[..length] {
            return self.link(socket);
        }
        let host = self.join(&socket, Protocol::VfioUser)?;
        let function = Function::with_identity(host, self.identity.spdm().clone())?;
        let function = Arc::new(Mutex::new(function));
        self.targets.add(peer(&socket)?, &function);
        socket.set_read_timeout(None)?;
        Ok(vfio_user::serve(&socket, &function)?)
    }

    /// The host that this process began with its other connection, or else a new one.
    fn join(&self, socket: &UnixStream, protocol: Protocol) -> Result<Arc<Host>, AdmitError> {
        let process = peer(socket)?;
        let mut waiting = lock(&self.half_connected);
        waiting.retain(|half| half.host.strong_count() > 0);
        let other = waiting.iter().position(|half| half.process == process && half.has != protocol);
        if let Some(host) = other.and_then(|index| waiting.remove(index).host.upgrade()) {
            return Ok(host);
        }
        let host = self.device.admit()?;
        log::info!("host {} joined", host.index());
        waiting.push(HalfConnected { process, has: protocol, host: Arc::downgrade(&host) });
        Ok(host)
    }

    fn link(&self, socket: UnixStream) -> Result<(), ConnectionError> {
        let host = match self.join(&socket, Protocol::Link) {
            Ok(host) => host,
            Err(error) => {
                DeviceEnd::refuse(socket, &error.to_string())?;
                return Err(error.into());
            }
        };
        host.set_engine_attached(true);
        let result = self.answer_batches(socket, &host);
        host.set_engine_attached(false);
        result
    }

    fn answer_batches(&self, socket: UnixStream, host: &Host) -> Result<(), ConnectionError> {
        let mut link = DeviceEnd::accept(socket, &self.identity, host.attention())?;
        let (mut requests, mut answer) = (Vec::new(), Answer::default());
        loop {
            link.receive(&mut requests)?;
            host.execute(&requests, &mut answer)?;
            link.send(&answer)?;
        }
    }
}
