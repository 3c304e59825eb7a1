//! A device on its own, and several guests on it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;
use toleo_guest_tests::processes::{open_descriptors, private_kib, signal, wait_until};
use toleo_guest_tests::{Run, scenario_program, toleo};

use crate::device::{Device, command, top};

#[test]
fn a_fifth_guest_is_refused_and_a_killed_ones_place_is_taken() {
    let device = Device::start("--dynamic 256K");
    let mut guests: Vec<_> =
        (0..4).map(|_| device.waiting_guest(r#""$0" uneven_load:1"#)).collect();
    assert!(
        device
            .guest()
            .run(["true"])
            .expect("failure", 125)
            .stderr
            .contains("already serves 4 hosts")
    );
    assert!(
        device
            .hosts()
            .iter()
            .all(|host| host["pages"]["flat"].as_u64() > Some(1000) && host["dynamic_bytes"] != 0)
    );
    assert_eq!(String::from_utf8(top(&device.socket, "").stdout).unwrap().lines().count(), 6);

    let (guest, child) = guests.remove(1);
    signal(child.id(), Signal::KILL);
    guest.wait(child);
    wait_until("its place to be free", || device.hosts().len() == 3);
    guests.push(device.waiting_guest("true"));

    guests.iter_mut().for_each(|(_, child)| drop(child.stdin.take()));
    // A page that is freed while its UPDATE is held needs no REKEY.
    let felt_pressure = |run: &Run| run.count("requests.rekey") + run.count("requests.rejected");
    let pressure: Vec<_> = guests
        .into_iter()
        .map(|(guest, child)| felt_pressure(guest.wait(child).expect("exited", 0)))
        .collect();
    assert!(pressure[..3].iter().all(|&count| count > 1000), "{pressure:?}");
    wait_until("all to have left", || device.hosts().is_empty());
}

#[test]
fn five_reconnections_leave_the_device_as_it_was() {
    let mut device = Device::start("");
    let (pid, key) = (device.process.id(), device.socket.with_extension("pub"));
    let descriptors = open_descriptors(pid);
    let memory = [(); 5].map(|()| {
        device.guest().run(["true"]).expect("exited", 0);
        wait_until("its descriptors to close", || open_descriptors(pid) <= descriptors);
        private_kib(pid)
    });
    assert!(memory[4] < memory[1] + 1024, "{memory:?}");

    assert_eq!(
        [&device.socket, &key].map(|path| fs::metadata(path).unwrap().permissions().mode() & 0o777),
        [0o600; 2]
    );
    signal(pid, Signal::TERM);
    assert!(device.process.wait().unwrap().success() && !device.socket.exists() && !key.exists());
}

#[test]
fn a_device_is_trusted_only_by_its_key() {
    let (device, trust) = (Device::start(""), tempfile::NamedTempFile::new().unwrap());
    fs::write(&trust, "11".repeat(32)).unwrap();
    let run = device.guest().option("--trust", trust.path()).run(["echo", "ran"]);
    assert!(
        run.expect("failure", 125).stderr.contains("not the trusted 1111") && run.stdout.is_empty()
    );

    let key = fs::read_to_string(device.socket.with_extension("pub")).unwrap().to_uppercase();
    let from_windows = format!("\u{feff}\r\n{}\r\n", key.trim())
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    fs::write(&trust, from_windows).unwrap();
    device.guest().option("--trust", trust.path()).run(["true"]).expect("exited", 0);
}

#[test]
fn a_socket_in_use_a_users_file_and_a_dead_device_are_each_named() {
    let mut device = Device::start("");
    let file = device.socket.with_file_name("notes");
    fs::write(&file, "mine").unwrap();
    for (path, said) in [(&device.socket, "is in use"), (&file, "is no socket")] {
        let output = command("device", path, "").output().unwrap();
        assert!(
            output.status.code() == Some(2)
                && String::from_utf8_lossy(&output.stderr).contains(said)
        );
    }
    assert!(fs::read_to_string(file).unwrap() == "mine" && device.hosts().is_empty());

    let (guest, child) = device.waiting_guest("sleep 1000");
    device.process.kill().and_then(|()| device.process.wait()).unwrap();
    guest.wait(child).expect("device-lost", 122);
    assert!(
        device.guest().run(["true"]).expect("failure", 125).stderr.contains("no device answers")
    );
}

#[test]
fn a_rack_runs_four_guests_and_one_panic_harms_no_other() {
    let stats = TempDir::new().unwrap();
    let script = r#"[ "$TOLEO_HOST" != 2 ] || echo c >/proc/sysrq-trigger; "$0" uneven_load:2"#;
    let mut rack = Command::new(toleo());
    rack.args("rack --memory 128M --llc 256K --dynamic 128K --timeout 600 --stats".split(' '))
        .arg(stats.path());
    let output = rack.args(["--", "sh", "-c", script]).arg(scenario_program()).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(121), "{said}");
    for host in [0, 1, 3] {
        let figures: Value = serde_json::from_slice(
            &fs::read(stats.path().join(format!("host-{host}.json"))).unwrap(),
        )
        .unwrap();
        // Each page that does not fit costs a REKEY, unless it is freed while its UPDATE is held.
        let count = |key: &str| figures["requests"][key].as_u64().unwrap();
        assert!(said.contains(&format!("[{host}] ok 1")), "{said}");
        assert!(count("rekey") + count("rejected") > 2000, "{said}");
    }
}
