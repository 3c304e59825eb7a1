//! In these outputs, `|` ends a line.

use super::{Faults, check};

/// Each line ending must give the same verdict.
#[track_caller]
fn verdict(output: &str) -> String {
    let [unix, dos, mac] = ["\n", "\r\n", "\r"].map(|end| check(&output.replace('|', end)));
    assert!(unix == dos && unix == mac, "{output}");
    let Faults { failure, skip, malformed } = unix;
    failure.or(skip).or(malformed).unwrap_or_default()
}

#[track_caller]
fn pass(outputs: &[&str]) {
    outputs.iter().for_each(|output| assert_eq!(verdict(output), "", "{output}"));
}

#[track_caller]
fn fail(why: &str, outputs: &[&str]) {
    for output in outputs {
        let found = verdict(output);
        assert!(found.contains(why), "{output} gave {found:?}");
    }
}

#[test]
fn output_that_is_no_tap_passes() {
    pass(&["", "hello|", "ok|ok|", "ok 200|ok 200|ok 7", "not okay|NOT OK|it is not ok|nothing"]);
    pass(&["1..5 is a range|0..9|1..|1..x", "# 1..3|# not ok|# Bail out!", "é|\u{1b}[|[é"]);
}

#[test]
fn every_form_of_not_ok_fails() {
    fail("it reported: not ok", &["not ok", "not ok|", "not ok 1", "not ok - a", "not ok\t1"]);
    fail("it reported: not ok", &["not ok: a", "not ok#a", "\tnot ok", "\u{feff}not ok"]);
    fail("it reported: not ok", &["50%\rnot ok", "\u{1b}[1;31mnot ok\u{1b}[0m 1"]);
    fail("it reported: not ok", &["[    1.250000]     not ok 1 a", "[ 1.25][   T7] not ok 1"]);
}

#[test]
fn a_bail_out_fails_at_any_depth() {
    assert_eq!(verdict(r"ok 1|Bail out! no \# or \\ here"), r"it bailed out: no # or \ here");
    assert_eq!(verdict("1..1|ok 1|BAIL OUT!"), "it bailed out");
    fail("bailed out", &["    Bail out!|ok 1 # TODO|1..1", "# TAP version 13|# Bail out! a|ok"]);
}

#[test]
fn a_plan_stands_at_either_end_and_is_carried_out() {
    pass(&["1..2|ok|ok", "ok|ok|1..2 # done", "TAP version 14|# a||1..1|ok 1|# b|noise"]);
    fail("announced 2 results, and gave 1", &["1..2|ok", "ok|1..2", "1..2|  ok 1|ok 1"]);
    fail("announced 1 results, and gave 2", &["1..1|ok 1|ok 2", "ok|ok|1..1"]);
    fail("gave 0", &["1..1", "1..1|ok 1|1..1", "1..1|1..1|ok", "1..99999999999999999999999"]);
    fail("among its results", &["ok 1|1..2|ok 2"]);
    fail("no plan", &["TAP version 13|ok 1", "TAP version 14|ok 1", "TAP version 13"]);
    pass(&["KTAP version 1|ok 1 a|ok 2 b"]);
    fail("no result", &["KTAP version 1"]);
}

#[test]
fn numbers_are_in_range_and_used_once() {
    pass(&["TAP version 14|1..3|ok 3|ok 1|ok", "1..2|ok 3rd|ok - 9"]);
    fail("outside its plan", &["1..2|ok 1|ok 3", "ok 0|1..1", "1..2|ok 99999999999999999999|ok"]);
    fail("result 2 twice", &["1..3|ok 1|ok 2|ok 2", "1..3|ok 2|ok 1|ok"]);
    fail("KTAP needs", &["KTAP version 1|ok 1|ok 3", "KTAP version 1|1..2|ok 2|ok 1"]);
}

#[test]
fn an_expected_failure_passes() {
    pass(&["not ok # TODO", "not ok 1 a # todo later", "not ok 1 - #ToDo: x", "ok 1 # TODO"]);
    pass(&["not ok 1 a # XFAIL b", "ok 1 # XFAIL a", "ok 1 # XPASS a", "not ok 1 a #7 # TODO"]);
    fail("it reported", &["not ok 1 # XPASS", "not ok 1 TODO", "not ok 1 # XFAILED"]);
    fail("it reported", &["not ok 1 a#TODO", "not ok 1 a# TODO", "not ok 1 a # b # TODO"]);
}

#[test]
fn a_timeout_or_an_error_fails_even_if_it_says_ok() {
    fail("it reported", &["not ok 1 a # TIMEOUT 30 seconds", "not ok 1 # error a"]);
    fail("it reported", &["ok 1 a # TIMEOUT", "ok 1 a # ERROR: b"]);
    pass(&["ok 1 a # errors=0", "ok 1 a # timeout=5", "ok 1 ERROR is handled"]);
}

#[test]
fn a_skip_fails() {
    fail("could not run", &["ok # SKIP", "ok 1 a #skip", "ok 1 a # Skipped: b", "ok 1 a# SKIP"]);
    fail("could not run", &["not ok 1 # SKIP", "1..0", "1..0 # no device", "1..0 # SKIP"]);
    fail("could not run", &["  ok 1 # SKIP|ok 1", "    1..0|ok 1", "  ok # SKIP|ok 1 # TODO"]);
    pass(&["ok 1 skip", "ok 1 a/b.html#skip", "ok 1 # do not skip"]);
}

#[test]
fn an_escaped_hash_starts_no_directive() {
    pass(&[r"ok 1 a \# SKIP", r"not ok 1 a \\# TODO", r"not ok 1 \# a \ # TODO \# b"]);
    fail("it reported", &[r"not ok 1 a \# TODO", r"not ok 1 a \\\# TODO"]);
}

#[test]
fn a_yaml_block_is_not_read_but_only_if_it_ends() {
    pass(&[
        "1..1|ok 1|  ---|  got: >|    not ok 1||    ...|    Bail out!|  1..7|  ...",
        "1..1|ok 1|# a|| ---| not ok: 0| ...",
        "1..1|    1..1|    ok 1|      ---|      not ok|      ...|ok 1",
        "# TAP version 13|# ok 1|#   ---|#|#   not ok|#   ...|# 1..1",
    ]);
    fail("it reported", &["ok 1|  ---|  a: b|not ok 2|  ...", "ok 1|  ---|    not ok 1|ok 2"]);
    fail("it reported", &["  ---|  not ok|  ...", "ok|---|not ok|...", "ok|  ---|  ...|  not ok"]);
}

#[test]
fn subtests_have_their_own_plans_and_fail_their_parents() {
    pass(&[
        "KTAP version 1|1..2|  KTAP version 1|  1..1|    KTAP version 1|    1..2|    ok 1 a|\
         noise|    ok 2 b|  ok 1 c|ok 1 d|  KTAP version 1|  ok 1 e|ok 2 f",
        "TAP version 14|        ok 1|        1..1|    ok 1|    1..1|ok 1|1..1",
        "KTAP version 1|1..2|KTAP version 1|1..2|ok 1 a|ok 2 b|ok 1 flush|ok 2 c",
        "1..1|    1..2|    not ok 1|not ok 1 # TODO",
        "[ 1.0] KTAP version 1|[ 1.1] 1..1|[ 1.2]     1..1|[ 1.3]     ok 1 a|[ 1.4] ok 1 b",
    ]);
    fail("not ok 1 a", &["1..1|  not ok 1 a|ok 1", "1..1|ok 1|    not ok 1 a"]);
    fail("not ok 1 a", &["    not ok 1 a|ok 1|not ok 2 # TODO", "not ok 1 a|  ok|ok 2 # TODO"]);
    fail("not ok 1 a", &["ok 1|    not ok 1 a|1..1", "  not ok 1 a|TAP version 14|1..1|ok 1"]);
    fail("announced 2 results, and gave 1", &["1..1|  1..2|  ok 1|ok 1"]);
    let deep: String = (0..70).map(|depth| format!("{:depth$}ok|", "")).collect();
    fail("nested over 64 deep", &[&deep]);
}

#[test]
fn a_named_subtest_of_tap_14_ends_in_its_own_result() {
    let output = |name: &str, rest: &str| format!("TAP version 14|1..1|# Subtest{name}|{rest}");
    pass(&[
        &output(r": a \# b", r"    ok 1|    1..1|ok 1 - a \# b # time=3ms"),
        &output("", "    TAP version 14|    1..1|    ok 1|ok 1"),
        &output(": a", "ok 1 a"),
        "TAP version 14|1..1|    # Subtest: a|    1..1|    ok 1 - b|ok 1 - a",
    ]);
    fail("another's result", &[&output(": a", "    1..1|    ok 1|ok 1 - ab")]);
    fail("no plan", &[&output(": a", "    ok 1|ok 1 - a")]);
    fail("has no result", &["TAP version 14|1..1|ok 1|# Subtest: a|    1..1|    ok 1"]);
}

#[test]
fn kselftests_nest_behind_hashes_and_other_comments_mean_nothing() {
    let output = |inner: &str| format!("TAP version 13|1..1|{inner}|ok 1 selftests: mm: a");
    pass(&[
        &output("# selftests: mm: a|# TAP version 13|# 1..1|# # not ok|# ok 1 b|# # Totals: 1"),
        &output("# not ok 1 was yesterday|# Bail out! is a phrase"),
        &(output("# 1..1|# ok 1") + "|# not ok"),
        "TAP version 14|1..1|# 1..3|ok 1",
    ]);
    let starts = ["# TAP version 13", "# 1..1", "# selftests: mm: a"];
    starts.iter().for_each(|it| fail("not ok 1 b", &[&output(&format!("{it}|# not ok 1 b"))]));
    fail("not ok 1 c", &[&output("# 1..1|# # KTAP version 1|# #   not ok 1 c|# # ok 1|# ok 1")]);
    fail("could not run", &[&output("# selftests: mm: a|# 1..0 # SKIP no root")]);
    fail("announced 2 results, and gave 1", &[&output("# TAP version 13|# 1..2|# ok 1")]);
}

#[test]
fn strict_holds_for_its_own_document_until_it_is_turned_off() {
    fail("strict TAP, and printed: noise", &["TAP version 14|pragma +strict|1..1|ok|noise"]);
    pass(&[
        "pragma +strict|pragma +other|1..1||# a|ok|  ---|  a: b|  ...|pragma -strict|noise",
        "1..1|    pragma +strict|    1..1|    ok|ok|noise",
    ]);
}

#[test]
fn each_of_several_documents_is_judged_alone() {
    pass(&[
        "TAP version 13|1..1|ok 1|KTAP version 1|1..2|ok 1|ok 2",
        "1..1|ok 1|1..2|ok 1|ok 2|ok 1|1..1|ok 1|1..1",
        "ok|TAP version 13|1..1|ok 1",
    ]);
    fail("announced 2", &["TAP version 13|1..2|ok 1|TAP version 13|1..1|ok 1", "1..2|ok|1..1|ok"]);
    fail("no plan", &["TAP version 13|ok 1|TAP version 13|1..1|ok 1", "1..1|ok 1|ok 1"]);
    fail("it reported", &["1..1|not ok 1|TAP version 13|1..1|not ok 1 # TODO"]);
}
