//! Formats and frees. `suite.toml` has the other ways in which a frame changes hands.

use toleo_guest_tests::Guest;

use crate::EXACT;

#[test]
fn pages_go_through_the_formats_and_back_at_exit() {
    let run = Guest::new(EXACT).pass("formats");
    assert!(run.count("peak.full") >= 16_300 && run.count("pages.full") < 200);
    assert_eq!(run.count("requests.uv_update"), run.count("requests.reset"));
}

#[test]
fn a_kernel_that_never_clears_pages_is_refused_with_the_reason() {
    let run = Guest::new("--append init_on_alloc=0").run(["echo", "ran"]);
    run.expect("failure", 125);
    assert!(
        run.stderr.contains("boot with init_on_alloc=1") && run.stdout.is_empty(),
        "{}",
        run.stderr
    );
}
