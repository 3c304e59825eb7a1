//! The released files, and a way to run the command on them.

use std::path::Path;

use toleo_guest_tests::Home;

/// The stats of a run with a region, `--model` and `--verify`, as its sweep left them.
pub const RUN: &str = "results/shuffle.8f30a852b76d-a9e8780fc8c3.json";

/// A home with a copy of them.
pub fn home() -> Home {
    let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compatibility/released/.");
    let home = Home::create();
    assert!(home.command("cp").arg("-r").arg(files).arg(".").status().unwrap().success());
    home
}

/// Runs a script that must give this exit code, and returns its output.
#[track_caller]
pub fn expect(home: &Home, code: i32, script: &str) -> String {
    let (found, said) = home.shell(script);
    assert_eq!(found, code, "{script}\n{said}");
    said
}
