//! The interactive shell.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Command;

use rustix::pty::{self, OpenptFlags};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};
use toleo_guest_tests::toleo;

struct Terminal(File);

impl Terminal {
    fn resize(&self, rows: u16, columns: u16) {
        tcsetwinsize(
            &self.0,
            Winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 },
        )
        .unwrap();
    }

    /// Types, and reads until `wanted` has appeared. The run's timeout ends the wait.
    fn expect(&mut self, keys: &str, wanted: &str) {
        self.0.write_all(keys.as_bytes()).unwrap();
        let (mut screen, mut byte) = (Vec::new(), [0]);
        while !screen.ends_with(wanted.as_bytes()) {
            let read = self.0.read_exact(&mut byte);
            assert!(read.is_ok(), "no {wanted:?} in {:?}", String::from_utf8_lossy(&screen));
            screen.push(byte[0]);
        }
    }
}

#[test]
fn the_shell_has_job_control_and_the_windows_size() {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let mut terminal = Terminal(pty::openpt(flags).unwrap().into());
    pty::unlockpt(&terminal.0).unwrap();
    terminal.resize(31, 97);
    let side = || pty::ioctl_tiocgptpeer(&terminal.0, flags).unwrap();
    // The shell would inherit the signals that this test's caller ignores or blocks.
    let mut child = Command::new("env")
        .args(["--default-signal", "setsid", "--ctty"])
        .arg(toleo())
        .args(["run", "--timeout", "120"])
        .envs([("SHELL", "/bin/sh"), ("PS1", "ready>"), ("ENV", "")])
        .stdin(side())
        .stdout(side())
        .stderr(side())
        .spawn()
        .unwrap();

    terminal.expect("", "ready>");
    terminal.expect("stty size\n", "31 97");
    terminal.resize(40, 120);
    terminal.expect("until [ \"$(stty size)\" != '31 97' ]; do :; done; stty size\n", "40 120");
    terminal.expect("sh -c 'echo $((6*7)); exec sleep 1000'\n", "42");
    terminal.expect("\x1a", "Stopped");
    terminal.expect("bg; jobs\n", "Running");
    terminal.expect("sh -c 'echo $((6*8)); exec sleep 1000'\n", "48");
    terminal.expect("\x03", "ready>");
    terminal.expect("echo code $?\n", "code 130");
    terminal.expect("exit 5\n", "toleo: exited (5)");
    assert_eq!(child.wait().unwrap().code(), Some(5));
    assert!(
        tcgetattr(&terminal.0).unwrap().local_modes.contains(LocalModes::ICANON | LocalModes::ECHO)
    );
}
