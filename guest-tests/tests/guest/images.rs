//! What `images/build.sh` makes for a few tests only.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use toleo_guest_tests::checkout;

/// Builds a goal, and returns its path. Under `make test-debug` that is for the debug kernel.
pub fn build(goal: &str) -> PathBuf {
    let mut command = Command::new(checkout().join("images/build.sh"));
    let kernel = std::env::var("TOLEO_TEST_DEBUG").unwrap_or_default();
    let output =
        command.args(kernel.split_whitespace()).arg(goal).stderr(Stdio::inherit()).output();
    let output = output.unwrap();
    assert!(output.status.success(), "cannot build the {goal}");
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}
