//! Serves the programs that connect to one of init's sockets.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

/// How long to wait after the kernel had no descriptor or no memory for a connection.
const PAUSE: Duration = Duration::from_millis(100);

/// Each client has a thread, so that one which is stopped holds up no other.
pub fn serve(
    listener: UnixListener,
    answer: impl Fn(UnixStream) -> io::Result<()> + Send + Sync + 'static,
) {
    let answer = Arc::new(answer);
    thread::spawn(move || {
        for client in listener.incoming() {
            let answer = answer.clone();
            let start = |client| thread::Builder::new().spawn(move || answer(client));
            if client.and_then(start).is_err() {
                thread::sleep(PAUSE);
            }
        }
    });
}
