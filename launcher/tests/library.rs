//! What a program that links the launcher can count on.

use std::time::Duration;

use toleo_launcher::{Attack, Guest, Outcome, Usage};

#[test]
fn two_guests_run_at_once_and_each_keeps_its_own_streams_and_ending() {
    let mut attacked = Guest::new(["sh", "-c", "seq 300000 | shuf >/dev/null"]);
    (attacked.inject, attacked.timeout) = (Some(Attack::Data), Some(Duration::from_secs(600)));
    let attacked = std::thread::spawn(move || attacked.output(b"").unwrap());

    let output = Guest::new(["sh", "-c", "cat; echo err >&2; exit 7"]).output(b"in").unwrap();
    assert_eq!((&*output.stdout, &*output.stderr), (&b"in"[..], &b"err\n"[..]));
    assert_eq!((output.outcome, output.stats.exit_code), (Outcome::Exited(7), 7));

    let attacked = attacked.join().unwrap();
    assert!(matches!(attacked.outcome, Outcome::Violation(_)), "{:?}", attacked.outcome);
    assert_eq!(attacked.stats.engine.violations, 1);
}

#[test]
fn a_value_out_of_range_is_refused_before_anything_starts() {
    let changes: [fn(&mut Guest); 9] = [
        |guest| guest.memory = 1 << 20,
        |guest| guest.cpus = 0,
        |guest| guest.llc = Some(100),
        |guest| guest.pool = 300 << 20,
        |guest| guest.pool = 100 << 30,
        |guest| guest.dynamic = u64::MAX,
        |guest| guest.reset_log2 = Some(99),
        |guest| guest.inject_at = Some("x".repeat(65)),
        |guest| guest.timeout = Some(Duration::MAX),
    ];
    for (index, change) in changes.iter().enumerate() {
        let mut guest = Guest::new(["true"]);
        change(&mut guest);
        assert!(guest.output(b"").unwrap_err().is::<Usage>(), "{index}");
    }
}

#[test]
fn a_missing_command_is_named() {
    let mut guest = Guest::new(["true"]);
    guest.toleo = Some("/no/toleo".into());
    let Outcome::Failed(why) = guest.output(b"").unwrap().outcome else { panic!("it booted") };
    assert!(why.contains("/no/toleo"), "{why}");
}
