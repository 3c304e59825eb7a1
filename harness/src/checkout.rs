//! The checkout, and what `make` has built in it.

use std::path::{Path, PathBuf};

/// The top of the checkout.
pub fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the crate is in the checkout")
}

/// One of the programs that `make` builds. Without it a test fails; it is never skipped.
fn built(name: &str) -> PathBuf {
    let path = checkout().join("target/release").join(name);
    assert!(path.exists(), "{} is missing: run 'make test', not 'cargo test'", path.display());
    path
}

/// The command under test.
pub fn toleo() -> PathBuf {
    built("toleo")
}

/// The program with the scenarios.
pub fn scenario_program() -> PathBuf {
    built("toleo-guest")
}

/// The variable that makes scenarios end with the kernel's checkers, under `make test-debug`.
pub fn checkers() -> Option<(&'static str, &'static str)> {
    std::env::var_os("TOLEO_TEST_DEBUG").map(|_| ("TOLEO_CHECKERS", "1"))
}

/// The words that start one of the toolbox's programs, in the guest or on the host.
pub fn toolbox_program(name: &str) -> Vec<String> {
    let root =
        checkout().join("target/release/toleo-images/toolbox").canonicalize().expect("run 'make'");
    let root = root.display();
    let libraries = format!("{root}/usr/lib/x86_64-linux-gnu");
    vec![
        format!("{libraries}/ld-linux-x86-64.so.2"),
        "--library-path".into(),
        libraries,
        format!("{root}/usr/bin/{name}"),
    ]
}
