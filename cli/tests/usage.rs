//! Slips on the command line.

use std::process::Command;

#[test]
fn a_command_without_its_separator_is_told_where_to_go() {
    for (words, is_told) in [
        ("run uname -r", true),
        ("run --cpus 2 ls", true),
        ("rack --hosts 2 true", true),
        ("run --memroy 1G -- true", false),
        ("doctor now", false),
    ] {
        let toleo = env!("CARGO_BIN_EXE_toleo");
        let output = Command::new(toleo).args(words.split(' ')).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{words}: {said}");
        assert_eq!(said.contains("goes after '--'"), is_told, "{words}: {said}");
    }
}
