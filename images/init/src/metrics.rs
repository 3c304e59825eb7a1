//! Takes the numbers that programs give to `toleoctl metric`, and passes them on to the host.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use toleo_wire::ToHost;
use toleo_wire::metric::{Metric, Names, SOCKET};

use crate::port::Port;

/// How long to wait after the kernel had no descriptor or no memory for a connection.
const PAUSE: Duration = Duration::from_millis(100);

/// Listens for the rest of the boot.
pub fn serve(port: Arc<Port>) -> io::Result<()> {
    let listener = UnixListener::bind(SOCKET)?;
    fs::set_permissions(SOCKET, Permissions::from_mode(0o666))?;
    let names = Arc::new(Mutex::default());
    thread::spawn(move || {
        for client in listener.incoming() {
            let (port, names) = (port.clone(), names.clone());
            // Each client has a thread, so that one which is stopped holds up no other.
            let start =
                |client| thread::Builder::new().spawn(move || answer(&client, &port, &names));
            if client.and_then(start).is_err() {
                thread::sleep(PAUSE);
            }
        }
    });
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
