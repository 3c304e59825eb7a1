//! `toleoctl metric`, from a program in the guest to the stats, the summary and the tests' results.

use serde_json::{Value, json};
use toleo_guest_tests::{Guest, Home};

#[test]
fn any_user_gives_metrics_with_no_engine_and_bad_ones_are_refused() {
    let script = r#"set -e
        refused() { cause=$1; shift; if said=$(toleoctl metric "$@" 2>&1); then exit 9; fi; echo "$said" | grep -q "$cause"; }
        toleoctl metric ops 1
        setpriv --reuid 65534 --regid 65534 --clear-groups toleoctl metric ops 125000.5
        unshare --net toleoctl metric 'GET p99.9 (µs)' "$(printf ' -2e-9\r')"
        toleoctl metric change -3
        refused 'is empty' '' 1
        refused 'control character' "$(printf 'a\nb')" 1
        for value in '' 1,000 12ms nan -inf 1e999; do refused 'such as' ops "$value"; done"#;
    let run = Guest::new("--mode off").shell(script);
    let expected = json!({"ops": 125_000.5, "GET p99.9 (µs)": -2e-9, "change": -3.0});
    assert_eq!(run.expect("exited", 0).stats["metrics"], expected);
    assert!(run.stderr.contains("\n  metric     ops = 125000.5\n"), "{}", run.stderr);
    assert_eq!(run.count("discarded.count"), 0);
}

#[test]
fn a_name_beyond_the_limit_is_refused_and_a_panic_loses_no_metric() {
    let script = r#"set -e
        seq 256 | xargs -P 4 -I N toleoctl metric nameN N
        toleoctl metric one-more 1 || toleoctl metric name1 -1
        echo c >/proc/sysrq-trigger"#;
    let run = Guest::new("--mode off").shell(script);
    let metrics = &run.expect("panic", 121).figures().metrics;
    assert_eq!((metrics.len(), metrics["name1"], metrics["name256"]), (256, -1.0, 256.0));
    assert!(run.stderr.contains("at most 256 names"), "{}", run.stderr);
}

#[test]
fn a_metric_outlives_a_reboot() {
    let home = Home::create();
    let (code, said) = home.toleo(
        "run --mode off --reboots 1 --share . --stats s.json -- sh -c '
            [ -e again ] && exec toleoctl metric both 2
            toleoctl metric first 1; toleoctl metric both 1; touch again; echo b >/proc/sysrq-trigger'",
    );
    assert_eq!(code, 0, "{said}");
    let stats: Value = serde_json::from_str(&home.read("s.json")).unwrap();
    assert_eq!(stats["metrics"], json!({"first": 1.0, "both": 2.0}));
}

#[test]
fn a_suite_a_rack_and_a_further_command_have_metrics() {
    let home = Home::create();
    home.write(
        "my.toml",
        "[[test]]\nname = 'a'\noptions = '--mode none'\ncommand = 'toleoctl metric Hits.p50 0.75'
        at_least = { 'metrics.Hits.p50' = 0.5 }\nat_most = { 'metrics.Hits.p50' = 1 }",
    );
    let (code, said) = home.shell(
        r#"toleo test my.toml --junit tests.xml
        toleo rack --hosts 2 --memory 256M --stats . -- sh -c 'toleoctl metric host $TOLEO_HOST'
        mkfifo input
        toleo run --mode off --name metrics-$$ --stats named.json -- cat <input &
        exec 9>input
        until grep -q "/metrics-$$\$" /proc/net/unix; do sleep 0.1; kill -0 $!; done
        toleo exec metrics-$$ -- toleoctl metric further 7
        exec 9>&-
        wait $!"#,
    );
    assert!(code == 0 && said.contains("# a: metric Hits.p50 = 0.75\nok 1 a\n"), "{said}");
    assert!(home.read("tests.xml").contains(r#"<property name="Hits.p50" value="0.75"/>"#));
    let metrics = ["host-0.json", "host-1.json", "named.json"]
        .map(|name| serde_json::from_str::<Value>(&home.read(name)).unwrap()["metrics"].take());
    assert_eq!(metrics, [json!({"host": 0.0}), json!({"host": 1.0}), json!({"further": 7.0})]);
}
