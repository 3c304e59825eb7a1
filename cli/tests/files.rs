//! No subcommand writes over a file that it also uses for something else.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use tempfile::TempDir;

/// Each is whole and valid, so that a refusal has no other cause.
const FILES: [(&str, &str); 7] = [
    ("trace", "0x41000 W\n"),
    ("model.toml", "[toleo]\nlatency_ns = 200\n"),
    ("my.config", "CONFIG_KSM=y\n"),
    ("program", "#!/bin/sh\n"),
    ("suite.toml", "[[test]]\nname = 'a'\noptions = '--disk disk,ro'\ncommand = 'true'\n"),
    ("own.toml", "options.record = 'own.toml'\n[[workload]]\nname = 'a'\ncommand = 'true'\n"),
    (
        "grid.toml",
        "[[workload]]\nname = 'a'\ncommand = 'true'\noptions.console = 'link'\n\
         [[workload]]\nname = 'b'\ncommand = 'true'\noptions.model = 'model.toml'\n",
    ),
];

fn shell(home: &Path, script: &str) -> Output {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("toleo() {{ \"$0\" \"$@\"; }}\n{script}")]);
    command.arg(env!("CARGO_BIN_EXE_toleo")).current_dir(home);
    command.env("TOLEO_IMAGES", home.join("missing")).output().unwrap()
}

fn home() -> TempDir {
    let home = TempDir::new().unwrap();
    FILES.iter().try_for_each(|(name, text)| fs::write(home.path().join(name), text)).unwrap();
    let script = "truncate -s 1K disk; ln -s model.toml link; ln disk twin; ln -s new ahead";
    assert!(shell(home.path(), script).status.success());
    home
}

#[test]
fn no_output_overwrites_an_input_or_another_output() {
    let home = home();
    let listing = || shell(home.path(), "ls -l --full-time").stdout;
    let before = listing();
    for (words, clash) in [
        ("run --model model.toml --stats link", "--stats names --model itself"),
        ("run --model model.toml --console ./model.toml", "--console names --model itself"),
        ("run --disk disk --record twin", "--record names --disk itself"),
        ("run --disk disk,ro --stats twin", "--stats names --disk itself"),
        ("run --disk disk,ro --disk twin", "--disk names --disk itself"),
        ("run --kconfig my.config --console my.config", "--console names --kconfig itself"),
        ("run --device socket --trust trace --stats trace", "--stats names --trust itself"),
        ("run --device socket --stats socket.pub", "names the key of --device itself"),
        ("run --stats program -- ./program", "--stats names the command itself"),
        ("run --stats trace -- cat <trace", "--stats names standard input itself"),
        ("run --dram new --console ahead", "--console names --dram itself"),
        ("replay trace --model model.toml --stats link", "--stats names --model itself"),
        ("replay - --stats trace <trace", "--stats names the trace itself"),
        ("test suite.toml --junit suite.toml", "--junit names a suite or a test's program itself"),
        ("test suite.toml --junit twin", "--junit names --disk of the test \"a\" itself"),
        ("sweep own.toml -o out", "names the grid itself"),
        ("sweep grid.toml -o out", "names --model of the case \"b\" itself"),
        ("device --socket new --save-root new.pub", "names --save-root itself"),
        ("rack --stats . --socket host-1.json -- true", "--stats of guest 1 names --socket itself"),
    ] {
        let output = shell(home.path(), &format!("toleo {words}"));
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(clash), "{words}: {said}");
        assert_eq!(listing(), before, "{words}");
    }
}

#[test]
fn stats_on_standard_output_follow_what_is_there() {
    let script =
        "{ echo first; toleo replay -q trace --stats /dev/stdout; echo last; } >log; cat log";
    let log = String::from_utf8(shell(home().path(), script).stdout).unwrap();
    assert!(log.starts_with("first\n{") && log.ends_with("}\nlast\n"), "{log}");
}
