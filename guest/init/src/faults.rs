//! Passes each `toleoctl fault` on to the host, and brings its verdict back.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use toleo_wire::ToHost;
use toleo_wire::fault::{SOCKET, Verdict};

use crate::clients;
use crate::port::Port;

/// The clients that wait for a verdict, by the number of their request.
static WAITING: Mutex<BTreeMap<u64, UnixStream>> = Mutex::new(BTreeMap::new());

fn waiting() -> MutexGuard<'static, BTreeMap<u64, UnixStream>> {
    WAITING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Listens for the rest of the boot.
pub fn serve(port: Arc<Port>) -> io::Result<()> {
    let listener = UnixListener::bind(SOCKET)?;
    fs::set_permissions(SOCKET, Permissions::from_mode(0o600))?;
    clients::serve(listener, move |client| {
        let fault = toleo_wire::receive(&client)?;
        let mut waiting = waiting();
        let number = waiting.last_key_value().map_or(0, |(last, _)| last + 1);
        waiting.insert(number, client);
        drop(waiting);
        port.send(&ToHost::Fault(number, fault))
    });
    Ok(())
}

/// A client that has gone needs no verdict.
pub fn answer(number: u64, verdict: &Verdict) {
    if let Some(client) = waiting().remove(&number) {
        toleo_wire::send(&client, verdict).ok();
    }
}
