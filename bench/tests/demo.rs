//! `make demo`.

use std::process::Command;

#[test]
fn the_demo_reads_the_old_balance_without_toleo_and_stops_with_it() {
    let output = Command::new(env!("CARGO_BIN_EXE_toleo-demo")).output().unwrap();
    let story = String::from_utf8(output.stdout).unwrap();
    let (ci, toleo) = story.split_once("--mode toleo").unwrap();
    assert!(
        ci.contains("balance is 0\nbank: a moment later the balance is 100\nexit status: 0"),
        "{story}"
    );
    assert!(toleo.contains("balance is 0\nexit status: 120"), "{story}");
}
