//! How a database workload ends, with the test as its server.

use std::io::{ErrorKind, Read};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

/// Starts `redis`, and returns once its first request has come.
fn start(temporary: &Path) -> (Child, UnixStream) {
    let home = tempfile::tempdir().unwrap();
    let address = home.path().join("listener");
    let listener = UnixListener::bind(&address).unwrap();
    listener.set_nonblocking(true).unwrap();
    let programs = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs");
    let mut workload = Command::new(env!("CARGO_BIN_EXE_toleo-workloads"))
        .args(["redis", "--quick"])
        .env("PATH", format!("{programs}:{}", env::var("PATH").unwrap()))
        .env("TMPDIR", temporary)
        .env("LISTENER", address)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut connection = loop {
        match listener.accept() {
            Ok((connection, _)) => break connection,
            Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock),
        }
        assert_eq!(workload.try_wait().unwrap(), None, "it ended before it connected");
        thread::sleep(Duration::from_millis(10));
    };
    let mut request = [0; 6];
    connection.read_exact(&mut request).unwrap();
    assert_eq!(&request, b"PING\r\n");
    (workload, connection)
}

#[test]
fn a_killed_workload_leaves_no_file() {
    let temporary = tempfile::tempdir().unwrap();
    let (mut workload, _connection) = start(temporary.path());
    workload.kill().unwrap();
    workload.wait().unwrap();
    assert_eq!(fs::read_dir(&temporary).unwrap().count(), 0);
}

#[test]
fn a_server_in_a_long_tmpdir_is_reached_and_its_log_explains_a_failure() {
    let temporary = tempfile::TempDir::with_prefix("long".repeat(40)).unwrap();
    let (workload, connection) = start(temporary.path());
    drop(connection);
    let output = workload.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_eq!(
        String::from_utf8_lossy(&output.stderr),
        "toleo-workloads: redis: redis-server failed: it hung up\na line of the log\n"
    );
}
