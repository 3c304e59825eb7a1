//! Whether a boot is what its test asked for.

use super::boot::{Boot, MAX_OUTPUT};
use super::suite::Test;

/// A kernel selftest's exit code when it could not run.
const EXIT_SKIP: i32 = 4;

/// Why the test failed, if it did.
pub fn judge(test: &Test, boot: &Boot) -> Result<(), String> {
    let is_expected = boot.code == Some(test.exit.into());
    let outcome = boot.stats["outcome"].as_str();
    if outcome == Some("timeout") && !is_expected {
        return Err("it ran out of time".to_owned());
    }
    if let (Some(message), false) = (boot.stats["message"].as_str(), is_expected) {
        return Err(message.lines().next().unwrap_or_default().to_owned());
    }
    if let Some(line) = boot.stats["kernel_report"].as_str().filter(|_| outcome != Some("panic")) {
        return Err(format!("the kernel reported: {line}"));
    }
    for line in boot.stdout.lines().map(str::trim_start) {
        if line.starts_with("not ok ") {
            return Err(format!("it reported: {line}"));
        }
        let is_result = line.starts_with("ok ") || line.starts_with("1..0");
        if is_result && line.to_ascii_uppercase().contains("# SKIP") {
            return Err(format!("a part could not run: {line}"));
        }
    }
    match boot.code {
        _ if is_expected => {}
        Some(EXIT_SKIP) => return Err("it could not run (exit code 4)".to_owned()),
        Some(code) => return Err(format!("exit code {code}, and {} was expected", test.exit)),
        None => return Err("toleo run was killed".to_owned()),
    }
    if boot.stdout.len() as u64 >= MAX_OUTPUT {
        return Err(format!("it printed over {} MiB, so not all was read", MAX_OUTPUT >> 20));
    }
    check_plan(&boot.stdout)?;
    check_bounds(test, boot)
}

/// A program that speaks TAP or KTAP must give as many results as it has announced.
fn check_plan(output: &str) -> Result<(), String> {
    let is_header =
        |line: &&str| line.starts_with("TAP version") || line.starts_with("KTAP version");
    let lines = output.lines().skip_while(|line| !is_header(line));
    let count = |line: &str| line.strip_prefix("1..")?.split(' ').next()?.parse::<usize>().ok();
    let planned: usize = lines.clone().filter_map(count).sum();
    let passed = lines.filter(|line| line.split(' ').next() == Some("ok")).count();
    if passed < planned {
        return Err(format!("it announced {planned} results, and gave {passed}"));
    }
    Ok(())
}

fn check_bounds(test: &Test, boot: &Boot) -> Result<(), String> {
    let least = test.at_least.iter().map(|(key, &bound)| (key, "least", bound, bound..=u64::MAX));
    let most = test.at_most.iter().map(|(key, &bound)| (key, "most", bound, 0..=bound));
    for (key, side, bound, allowed) in least.chain(most) {
        match key.split('.').fold(&boot.stats, |value, name| &value[name]).as_u64() {
            Some(found) if allowed.contains(&found) => {}
            Some(found) => return Err(format!("{key} is {found}, and must be at {side} {bound}")),
            None => return Err(format!("the stats have no whole number {key}")),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn why(test: &Test, change: impl FnOnce(&mut Boot)) -> String {
        let stats = json!({"outcome": "exited", "requests": {"rekey": 5}});
        let mut boot = Boot { code: Some(0), stats, ..Boot::default() };
        change(&mut boot);
        judge(test, &boot).err().unwrap_or_default()
    }

    #[test]
    fn exit_code_0_is_not_enough() {
        let test = Test::default();
        assert_eq!(why(&test, |boot| boot.stdout = "ok 1 it is not ok to skip\n".into()), "");
        for output in ["ok 1\n  not ok 2 inner\n", "ok 1 # skip no root\n", "1..0 # SKIP\n"] {
            assert_ne!(why(&test, |boot| boot.stdout = output.into()), "", "{output}");
        }
        let warning = "[ 1.0] WARNING: mm/slub.c:1 at kfree";
        assert!(why(&test, |boot| boot.stats["kernel_report"] = warning.into()).ends_with(warning));
        assert!(why(&test, |boot| boot.code = Some(4)).contains("could not run"));
    }

    #[test]
    fn a_plan_must_be_carried_out() {
        let why = |output: &str| why(&Test::default(), |boot| boot.stdout = output.into());
        assert_eq!(
            why("KTAP version 1\n1..2\n  1..1\n  ok 1 inner\nok 1 a\n"),
            "it announced 2 results, and gave 1"
        );
        assert_eq!(why("TAP version 13\nok 1\nok\n1..2 # at the end\n"), "");
        assert_eq!(why("1..5 is only a range\n"), "");
    }

    #[test]
    fn bounds_include_their_ends_and_need_their_key() {
        let bounded = |key: &str, least, most| Test {
            at_least: [(key.to_owned(), least)].into(),
            at_most: [(key.to_owned(), most)].into(),
            ..Test::default()
        };
        assert_eq!(why(&bounded("requests.rekey", 5, 5), |_| ()), "");
        assert!(why(&bounded("requests.rekey", 6, 9), |_| ()).ends_with("at least 6"));
        assert!(why(&bounded("requests.rekey", 0, 4), |_| ()).ends_with("at most 4"));
        assert!(why(&bounded("requests.typo", 0, 9), |_| ()).contains("no whole number"));
    }
}
