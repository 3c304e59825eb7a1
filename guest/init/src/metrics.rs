//! Takes the numbers that programs give to `toleoctl metric`, and passes them on to the host.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, PoisonError};

use toleo_wire::ToHost;
use toleo_wire::metric::{Metric, Names, SOCKET};

use crate::clients;
use crate::port::Port;

/// Listens for the rest of the boot.
pub fn serve(port: Arc<Port>) -> io::Result<()> {
    let listener = UnixListener::bind(SOCKET)?;
    fs::set_permissions(SOCKET, Permissions::from_mode(0o666))?;
    let names = Mutex::default();
    clients::serve(listener, move |client| answer(&client, &port, &names));
    Ok(())
}

/// The answer comes after the metric is on the port, so the command's end cannot overtake it.
fn answer(client: &UnixStream, port: &Port, names: &Mutex<Names>) -> io::Result<()> {
    let metric: Metric = toleo_wire::receive(client)?;
    let verdict = names.lock().unwrap_or_else(PoisonError::into_inner).admit(&metric);
    if verdict.is_ok() {
        port.send(&ToHost::Metric(metric))?;
    }
    toleo_wire::send(client, &verdict)
}
