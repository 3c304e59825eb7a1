//! `--start mark`.

use toleo_guest_tests::{Guest, Run};

/// Eight MiB of a pattern, which come before the mark.
const LOAD: &str = "yes 'from before' | head -c 8M >/dev/shm/data";

fn run(options: &str, script: &str) -> Run {
    Guest::new(&format!("--start mark --llc 256K {options}")).run(["sh", "-ec", script])
}

#[test]
fn protection_starts_at_the_mark_on_what_ram_holds() {
    let read = "toleoctl mark begin; uniq /dev/shm/data | head -n 1; toleoctl mark end";
    let whole = run("--cpus 2 --verify --model", &format!("{LOAD}; {LOAD}; {read}"));
    assert_eq!(whole.expect("exited", 0).text(), "from before\n");
    assert!(whole.stderr.contains("protection started at the mark"), "{}", whole.stderr);
    assert_eq!(whole.stats["fast_forward"]["marked"], true);
    let lines = (8 << 20) / 64;
    assert!(whole.count("region.engine.fills") > lines);
    whole.expect_verified(lines);
    assert!(whole.count("engine.write_backs") < 2 * lines, "the loading was counted");

    let attacked = run("--inject data", &format!("{LOAD}; {read}"));
    assert_eq!(attacked.expect("violation", 120).stats["injected"]["used"], true);
}

#[test]
fn a_run_that_never_marks_says_that_nothing_was_protected() {
    let run = run("--quiet --verify --model", &format!("toleoctl mark end; {LOAD}"));
    assert!(run.expect("exited", 0).stderr.contains("nothing was protected"), "{}", run.stderr);
    assert_eq!(run.stats["fast_forward"]["marked"], false);
    assert!(run.stats["verify"].is_null() && run.count("engine.fills") == 0);
}
