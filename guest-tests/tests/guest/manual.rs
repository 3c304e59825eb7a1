//! The commands that the README and the guides show. Each page's `sh` blocks run in order,
//! in one empty directory.

use std::fs;

use toleo_guest_tests::{Home, checkout};

/// `make` is running this test, so its targets are only looked up.
const PRELUDE: &str = r#"
    make() { command make --dry-run -C "$CHECKOUT" "$@" >/dev/null; }
"#;

/// Returns the directory.
fn run(page: &str) -> Home {
    let (text, home) = (fs::read_to_string(checkout().join(page)).unwrap(), Home::create());
    let blocks: Vec<_> =
        text.split("```sh\n").skip(1).filter_map(|it| it.split("```").next()).collect();
    assert!(blocks.len() >= 2, "{page} shows no commands");
    home.write(".checkout", checkout().to_str().unwrap());
    for block in blocks {
        let (code, said) = home.shell(&format!("CHECKOUT=$(<.checkout){PRELUDE}{block}"));
        assert_eq!(code, 0, "{page}:\n{block}\n{said}");
    }
    home
}

#[test]
fn the_tutorial_finds_what_it_says() {
    let home = run("docs/tutorial.md");
    let [on, off] = ["hook-1.json", "hook-0.json"].map(|file| {
        let stats: serde_json::Value = serde_json::from_str(&home.read(file)).unwrap();
        stats["metrics"]["used_bytes"].as_f64().unwrap()
    });
    assert!(on < off, "{on} against {off}");
    assert!(home.read("report.html").contains("used_bytes"));
}

#[test]
fn the_readme() {
    run("README.md");
}

/// `make test-long` runs these.
mod long {
    use super::*;

    #[test]
    fn booting_a_guest() {
        run("docs/running.md");
    }

    #[test]
    fn testing_an_os_integration() {
        run("docs/testing.md");
    }

    #[test]
    fn tiering() {
        run("docs/tiering.md");
    }

    #[test]
    fn running_an_experiment() {
        run("docs/experiments.md");
    }

    #[test]
    fn working_on_a_kernel() {
        run("docs/machine.md");
    }

    #[test]
    fn the_guests_clock() {
        run("docs/clock.md");
    }

    #[test]
    fn faults() {
        run("docs/faults.md");
    }

    #[test]
    fn sharing_a_pool() {
        run("docs/shared-pool.md");
    }

    #[test]
    fn watching_the_driver() {
        run("docs/watching.md");
    }

    #[test]
    fn tenants() {
        run("docs/tenants.md");
    }

    #[test]
    fn traces() {
        run("docs/traces.md");
    }

    #[test]
    fn attestation() {
        run("docs/attestation.md");
    }
}
