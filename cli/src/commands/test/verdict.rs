//! Whether a boot is what its test asked for.

use toleo_stats::Document;

use super::boot::{Boot, MAX_OUTPUT};
use super::suite::Test;
use super::tap::{self, Faults};

/// A kernel selftest's exit code when it could not run.
const EXIT_SKIP: i32 = 4;
const COULD_NOT: &str = "it could not run (exit code 4)";

/// What a skip counts as.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Skips {
    /// A failure
    Fail,
    /// A skip, except in our own suite
    Allow,
}

/// Why the test failed, or else why it was skipped in whole or in part, if it was.
pub type Verdict = Result<Option<String>, String>;

pub fn judge(test: &Test, boot: &Boot, skips: Skips) -> Verdict {
    let may_skip = skips == Skips::Allow;
    let is_expected = boot.code == Some(test.exit.into());
    let stats = boot.stats();
    let outcome = stats.outcome.as_str();
    if outcome == "timeout" && !is_expected {
        return Err("it ran out of time".to_owned());
    }
    if let (Some(message), false) = (&stats.message, is_expected) {
        return Err(message.lines().next().unwrap_or_default().to_owned());
    }
    if let Some(line) = stats.kernel_report.as_ref().filter(|_| outcome != "panic") {
        return Err(format!("the kernel reported: {line}"));
    }
    let Faults { failure, skip, malformed } = tap::check(&boot.stdout);
    failure.or(skip.clone().filter(|_| !may_skip)).map_or(Ok(()), Err)?;
    match boot.code {
        _ if is_expected => {}
        Some(EXIT_SKIP) if may_skip && !boot.is_cut => return Ok(skip.or(Some(COULD_NOT.into()))),
        Some(EXIT_SKIP) => return Err(COULD_NOT.to_owned()),
        Some(code) => return Err(format!("exit code {code}, and {} was expected", test.exit)),
        None => return Err("toleo run was killed".to_owned()),
    }
    if boot.is_cut {
        return Err(format!("it printed over {} MiB, so not all was read", MAX_OUTPUT >> 20));
    }
    // An ending that was asked for, such as the kill switch, cuts the output short.
    malformed.filter(|_| matches!(outcome, "exited" | "")).map_or(Ok(()), Err)?;
    check_bounds(test, &stats).map(|()| skip)
}

fn check_bounds(test: &Test, stats: &Document) -> Result<(), String> {
    let least = test.at_least.iter().map(|(key, &it)| (key, "least", it, it..=f64::INFINITY));
    let most = test.at_most.iter().map(|(key, &it)| (key, "most", it, f64::NEG_INFINITY..=it));
    for (key, side, bound, allowed) in least.chain(most) {
        let numbers = numbers(stats, key);
        if numbers.is_empty() {
            return Err(format!("the stats have no number {key}"));
        }
        if let Some(found) = numbers.iter().find(|found| !allowed.contains(found)) {
            return Err(format!("{key} is {found}, and must be at {side} {bound}"));
        }
    }
    Ok(())
}

/// A suite's keys are read in lower case, so a bound holds for a metric's name in every case.
fn numbers(stats: &Document, key: &str) -> Vec<f64> {
    let Some(wanted) = key.strip_prefix("metrics.") else {
        return Vec::from_iter(stats.number(key));
    };
    let metrics = stats.metrics.iter().filter(|(name, _)| name.eq_ignore_ascii_case(wanted));
    metrics.map(|(_, &value)| value).collect()
}

#[cfg(test)]
mod tests {
    use toleo_stats::{Figures, Stats};

    use super::*;

    fn stats_file(change: impl FnOnce(&mut Stats)) -> String {
        let mut stats = Stats { outcome: "exited".into(), ..Figures::default().to_stats() };
        stats.requests.rekey = 5;
        change(&mut stats);
        stats.to_json()
    }

    fn why(test: &Test, change: impl FnOnce(&mut Boot)) -> String {
        let mut boot = Boot { code: Some(0), stats_file: stats_file(|_| ()), ..Boot::default() };
        change(&mut boot);
        judge(test, &boot, Skips::Fail).err().unwrap_or_default()
    }

    #[test]
    fn exit_code_0_is_not_enough() {
        let test = Test::default();
        assert_eq!(why(&test, |boot| boot.stdout = "ok 1 it is not ok to skip\n".into()), "");
        for output in ["ok 1\n  not ok 2 inner\n", "ok 1 # skip no root\n", "1..0 # SKIP\n"] {
            assert_ne!(why(&test, |boot| boot.stdout = output.into()), "", "{output}");
        }
        let warning = "[ 1.0] WARNING: mm/slub.c:1 at kfree";
        let warned = stats_file(|stats| stats.kernel_report = Some(warning.into()));
        assert!(why(&test, |boot| boot.stats_file = warned).ends_with(warning));
        assert!(why(&test, |boot| boot.code = Some(4)).contains("could not run"));
    }

    #[test]
    fn an_allowed_skip_is_no_pass_and_hides_no_failure() {
        let verdict = |code, output: &str| {
            let boot = Boot { code: Some(code), stdout: output.into(), ..Boot::default() };
            judge(&Test::default(), &boot, Skips::Allow).map(|skip| skip.is_some()).ok()
        };
        assert_eq!(verdict(0, "1..1\nok 1\n"), Some(false));
        assert_eq!([verdict(0, "1..2\nok 1\nok 2 # SKIP\n"), verdict(4, "")], [Some(true); 2]);
        assert_eq!([verdict(4, "ok 1 # SKIP\nnot ok 2\n"), verdict(1, "ok 1 # SKIP\n")], [None; 2]);
        assert_eq!(verdict(0, "1..2\nok 1 # SKIP\n"), None);
    }

    #[test]
    fn missing_results_are_named_only_if_nothing_explains_them() {
        let why = |code, is_cut| {
            let change = |boot: &mut Boot| {
                (boot.stdout, boot.code, boot.is_cut) = ("1..2\nok\n".into(), Some(code), is_cut);
            };
            why(&Test::default(), change)
        };
        assert_eq!(why(0, false), "it announced 2 results, and gave 1");
        assert_eq!(why(139, false), "exit code 139, and 0 was expected");
        assert_eq!(why(0, true), "it printed over 16 MiB, so not all was read");
    }

    #[test]
    fn an_expected_kill_switch_excuses_missing_results_but_no_failure() {
        let why = |output: &str| {
            why(&Test { exit: 120, ..Test::default() }, |boot| {
                (boot.stdout, boot.code) = (output.into(), Some(120));
                boot.stats_file = stats_file(|stats| stats.outcome = "violation".into());
            })
        };
        assert_eq!(why("KTAP version 1\n1..2\nok 1\n"), "");
        assert_eq!(why("KTAP version 1\n1..2\nnot ok 1\n"), "it reported: not ok 1");
    }

    #[test]
    fn bounds_include_their_ends_and_need_their_key() {
        let bounded = |key: &str, least, most| Test {
            at_least: [(key.to_owned(), least)].into(),
            at_most: [(key.to_owned(), most)].into(),
            ..Test::default()
        };
        let why = |test| {
            let stats = stats_file(|stats| _ = stats.metrics.insert("P99.9".into(), -0.5));
            why(&test, |boot| boot.stats_file = stats)
        };
        assert_eq!(why(bounded("requests.rekey", 5.0, 5.0)), "");
        assert!(why(bounded("requests.rekey", 6.0, 9.0)).ends_with("is 5, and must be at least 6"));
        assert!(why(bounded("requests.rekey", 0.0, 4.0)).ends_with("at most 4"));
        assert!(why(bounded("requests.typo", 0.0, 9.0)).contains("no number"));
        assert_eq!(why(bounded("metrics.p99.9", -0.5, 0.0)), "");
        assert!(why(bounded("metrics.p99.9", -1.0, -0.75)).ends_with("at most -0.75"));
        assert!(why(bounded("metrics.p99", -1.0, 0.0)).contains("no number"));
    }
}
