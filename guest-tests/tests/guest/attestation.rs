//! The device's identity, as the engine, the stats and the guest each see it.

use std::fs;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;
use toleo_guest_tests::{Guest, scenario_program, toleo};

use crate::device::{Device, command};

fn shell(directory: &TempDir, script: &str) -> String {
    let output = Command::new("sh")
        .args(["-ec", script])
        .arg(toleo())
        .current_dir(directory)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_guest_attests_what_the_engine_did_and_keys_change_under_load() {
    // On so small a device the batches are short, and a key's life is soon over.
    let script = r#"toleoctl --json attest && "$0" stream:8 >&2 && toleoctl attest >&2 &&
        printf %064d 1 >/dev/shm/key && ! toleoctl attest --trust /dev/shm/key"#;
    let run = Guest::new("--dynamic 16K --llc 256K --verify").run([
        "sh".into(),
        "-c".into(),
        script.into(),
        scenario_program(),
    ]);
    let seen: Value = serde_json::from_slice(&run.expect("exited", 0).stdout).unwrap();
    let device = run.expect_verified(100_000).figures().device.clone().unwrap();
    assert_eq!(
        [&seen["identity"], &seen["chain_digest"]],
        [&device.identity, &device.chain_digest]
    );
    let program = shell(&TempDir::new().unwrap(), r#"sha384sum <"$0""#);
    let expected = [
        &program[..96],
        env!("CARGO_PKG_VERSION"),
        "dynamic=16384 hosts=1 reset_log2=20 seeded=false",
    ];
    assert_eq!(Vec::from_iter(device.measurements.iter().map(|it| &it.value)), expected);
    assert!(device.measurements.iter().all(|it| seen["measurements"][&it.kind] == it.value));
    assert!(
        device.key_refreshes > 3 && run.stderr.contains("not the trusted 0000"),
        "{}",
        run.stderr
    );
}

#[test]
fn a_users_chain_is_trusted_by_its_root_alone() {
    let files = TempDir::new().unwrap();
    shell(
        &files,
        "for name in root leaf; do openssl ecparam -name secp384r1 -genkey -out $name.key; done
        openssl req -x509 -key root.key -subj /CN=Maker -addext basicConstraints=critical,CA:TRUE -config /dev/null -out root.pem
        echo keyUsage=digitalSignature >extensions
        for days in 0 9; do
            openssl req -new -key leaf.key -subj /CN=Unit |
                openssl x509 -req -CA root.pem -CAkey root.key -set_serial 2 -days $days -extfile extensions -out $days.pem
        done",
    );
    let path = |name: &str| files.path().join(name).display().to_string();
    let options = |leaf| {
        format!("--key {} --cert {} --cert {}", path("leaf.key"), path(leaf), path("root.pem"))
    };
    let (ours, other) = (
        Device::start(&options("9.pem")),
        Device::start(&format!("--save-root {}", path("new.pem"))),
    );

    let run = ours
        .guest()
        .option("--trust", path("root.pem"))
        .option("--driver", "none")
        .run(["toleoctl", "attest"]);
    assert!(run.expect("exited", 0).text().contains("CN=Unit"));
    let device = run.figures().device.clone().unwrap();
    assert_eq!(
        format!("{}\n", device.identity),
        fs::read_to_string(ours.socket.with_extension("pub")).unwrap()
    );
    assert_eq!(device.root, "CN=Maker");
    other.guest().option("--trust", path("new.pem")).run(["true"]).expect("exited", 0);
    let run = other.guest().option("--trust", path("root.pem")).run(["echo", "ran"]);
    assert!(run.expect("failure", 125).stderr.contains("untrusted") && run.stdout.is_empty());

    // A certificate's times are in whole seconds.
    std::thread::sleep(Duration::from_secs(1));
    for (options, cause) in [
        (options("0.pem"), "'CN=Unit' expired"),
        (format!("--save-root {}", path("root.pem")), "no device's root"),
    ] {
        let output = command("device", &files.path().join("socket"), &options).output().unwrap();
        assert!(
            output.status.code() == Some(2)
                && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}
