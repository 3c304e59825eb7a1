//! `--gdb`.

use std::io::{BufRead, BufReader};
use std::process::Command;

use toleo_guest_tests::Guest;

#[test]
fn gdb_stops_in_the_driver_by_name() {
    let mut guest = Guest::new("--gdb 0");
    let mut child = guest.spawn(["toleoctl", "reclaim"]);
    let mut stderr = BufReader::new(child.stderr.take().unwrap()).lines();
    let attach = stderr.nth(1).unwrap().unwrap();
    let commands = "-batch -nx -ex 'break toleo::mailbox::Mailbox::execute' -ex continue -ex bt -ex delete -ex detach";
    let gdb = Command::new("sh").arg("-c").arg(format!("{attach} {commands}")).output().unwrap();
    let said = String::from_utf8_lossy(&gdb.stdout) + String::from_utf8_lossy(&gdb.stderr);
    assert!(
        said.contains("Breakpoint 1") && said.contains("mailbox.rs:") && said.contains("sys_ioctl"),
        "{said}"
    );
    guest.wait(child).expect("exited", 0);
}
