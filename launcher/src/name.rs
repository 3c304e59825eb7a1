//! A guest's name is an abstract socket, so it lasts as long as its run and leaves no file. Such a
//! socket has no mode, so each end checks who the other is.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use anyhow::{Result, bail, ensure};
use rustix::net::sockopt::socket_peercred;
use rustix::process::geteuid;

use crate::guest::limits;
use crate::host::Usage;

/// How long a run that has just been started may take to claim its name.
const PATIENCE: Duration = Duration::from_secs(1);

fn prefix() -> String {
    format!("toleo/{}/", geteuid().as_raw())
}

fn address(name: &str) -> Result<SocketAddr> {
    limits::name(name).map_err(|why| Usage(format!("{name:?} is no guest's name: {why}")))?;
    Ok(SocketAddr::from_abstract_name(prefix() + name)?)
}

pub fn is_owner(peer: &UnixStream) -> bool {
    socket_peercred(peer).is_ok_and(|peer| peer.uid == geteuid())
}

pub fn claim(name: &str) -> Result<UnixListener> {
    match UnixListener::bind_addr(&address(name)?) {
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
            bail!(Usage(format!(
                "--name: a running guest is named {name}: end it, or choose another"
            )))
        }
        listener => Ok(listener?),
    }
}

pub fn reach(name: &str) -> Result<UnixStream> {
    let (address, began) = (address(name)?, Instant::now());
    while began.elapsed() < PATIENCE {
        if let Ok(stream) = UnixStream::connect_addr(&address) {
            ensure!(is_owner(&stream), "another user holds the name {name}: choose another");
            return Ok(stream);
        }
        thread::sleep(Duration::from_millis(20));
    }
    let (sockets, ours) =
        (fs::read("/proc/net/unix").unwrap_or_default(), format!(" @{}", prefix()));
    let sockets = String::from_utf8_lossy(&sockets);
    let names = sockets.lines().filter_map(|line| Some(line.split_once(&ours)?.1));
    let names = std::collections::BTreeSet::from_iter(names.filter(|it| limits::name(it).is_ok()));
    let known = names.iter().fold(String::new(), |text, name| format!("{text}, or use {name}"));
    bail!(Usage(format!(
        "no guest of yours is named {name}, or it has ended: start it with 'toleo run --name {name}'{known}"
    )))
}
