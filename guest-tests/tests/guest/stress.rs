//! Debian's stress programs, which check their own data.

use toleo_guest_tests::{Guest, toolbox_program};

fn stress(program: &str, options: &str) -> String {
    let words =
        toolbox_program(program).into_iter().chain(options.split_whitespace().map(String::from));
    let run = Guest::new("--cpus 2 --reset-log2 10").run(words);
    assert!(run.expect("exited", 0).count("engine.write_backs") > 100_000);
    run.text() + &run.stderr
}

#[test]
fn stress_ng_passes() {
    let said = stress(
        "stress-ng",
        "--vm 2 --vm-bytes 64M --cpu 1 --memcpy 1 --shm 1 --atomic 1 --temp-path /dev/shm --verify --timeout 8",
    );
    assert!(said.contains("failed: 0") && said.contains("skipped: 0"), "{said}");
}

#[test]
fn stressapptest_passes() {
    let said = stress("stressapptest", "-M 64 -s 6 -m 2 -i 1 -W");
    assert!(said.contains("Status: PASS"), "{said}");
}
