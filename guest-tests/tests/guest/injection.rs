//! `--inject`, and the demo that is built on it.

use toleo_engine::Attack;
use toleo_guest_tests::{Guest, scenario_program};

use crate::EXACT;

#[test]
fn every_kind_trips_the_kill_switch_at_its_line() {
    for (seed, (kind, attack)) in Attack::NAMES.into_iter().enumerate() {
        let guest = Guest::new(&format!("--llc 256K --reset-log2 6 --inject {kind} --seed {seed}"));
        let run = guest.run([scenario_program(), "fork_exec".into()]);
        assert_eq!(run.expect("violation", 120).stats["injected"]["used"], true, "{kind}");
        let cause = match attack {
            Attack::LinkFlip | Attack::LinkRepeat => "a message on the link".to_owned(),
            _ => format!("physical address {:#x}", run.count("injected.address") >> 8),
        };
        assert!(run.stderr.contains(&cause), "{kind}: {}", run.stderr);
    }
}

#[test]
fn the_baseline_catches_a_changed_line_and_needs_no_device() {
    let run = Guest::new("--mode ci --llc 256K --inject data").run(["true"]);
    assert_eq!(run.expect("violation", 120).count("requests.update"), 0);
}

#[test]
fn an_attack_that_came_to_nothing_says_so() {
    let run = Guest::new(&format!("{EXACT} --quiet --inject replay-reset")).run(["true"]);
    assert!(
        run.expect("exited", 0).stderr.contains("never struck") && run.stats["injected"].is_null()
    );

    // The text is whole only in the file's page. A copy in the shell could start a line too.
    let script =
        "cd /dev/shm; printf 'AN IDLE' >idle; printf ' LINE' >>idle; head -c 8M /dev/zero >other";
    let run = Guest::new(&format!("{EXACT} --inject data"))
        .option("--inject-at", "AN IDLE LINE")
        .shell(script);
    assert!(run.expect("exited", 0).stderr.contains("never used that line"), "{}", run.stderr);
}

#[test]
fn a_flushed_line_is_within_an_attackers_reach_at_once() {
    let run = Guest::new("--inject data --inject-at FLUSHED!")
        .run([scenario_program(), "tampered_after_flush".into()]);
    assert_eq!(run.expect("violation", 120).stats["injected"]["used"], true);
}
