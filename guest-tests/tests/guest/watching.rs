//! The usual tools see the driver at work, and its KUnit tests pass.

use toleo_guest_tests::{Guest, scenario_program};

use crate::images::build;

const PRESSED: &str = "--llc 256K --dynamic 64K";

fn with_scenarios(guest: Guest, script: &str) -> String {
    let run =
        guest.run(["sh".as_ref(), "-ec".as_ref(), script.as_ref(), scenario_program().as_os_str()]);
    run.expect("exited", 0).text()
}

#[test]
fn ftrace_and_debugfs_show_each_step() {
    let script = r#"cd /sys/kernel/tracing
        echo 'actions == 4' >events/toleo/toleo_downgrade/filter
        echo 8192 >buffer_size_kb
        toleoctl policy fair >/dev/null
        echo 1 >events/toleo/enable
        "$0" uneven_load:2 >/dev/null
        head -n 3 /sys/kernel/debug/toleo/pages
        toleoctl fault aer-fatal >/dev/null
        until grep -q 'what=uncorrectable' trace; do sleep 0.2; done
        echo 0 >tracing_on
        grep -o 'toleo_.*' trace
        awk '{ rounds += $2 } END { print "rounds", rounds }' /sys/kernel/debug/toleo/reclaim_latency"#;
    let text = with_scenarios(Guest::new(&format!("{PRESSED} --allow-faults")), script);
    let lines = |start: &'static str| text.lines().filter_map(move |it| it.strip_prefix(start));
    let victims = |line: &str| {
        line.split(' ').find_map(|it| it.strip_prefix("victims=")?.parse::<usize>().ok())
    };
    let rounds = Vec::from_iter(lines("toleo_reclaim: policy=fair ").filter_map(victims));
    assert!(lines("toleo_pressure: spell=").count() > 0 && rounds.iter().sum::<usize>() > 500);
    // A round may have been under way when the trace began, and another when it ended.
    let between = Vec::from_iter(
        text.split("toleo_reclaim: policy=fair ")
            .map(|it| it.matches("toleo_victim: pfn=0x").count()),
    );
    assert_eq!(between[1..rounds.len()], rounds[1..]);
    assert!(
        lines("toleo_downgrade: ").filter(|it| it.ends_with("=REKEY")).count()
            >= rounds[1..].iter().sum()
    );
    assert!(lines("rounds ").all(|it| it.parse::<usize>().unwrap() >= rounds.len()));
    for start in [
        "toleo_reset: what=begin",
        "toleo_reset: what=end",
        "toleo_error: what=uncorrectable",
        "rounds ",
    ] {
        assert!(lines(start).count() > 0, "{start}");
    }
    let page = Vec::from_iter(lines("0x").next().expect("debugfs lists a page").split(' '));
    assert!(page.len() == 5 && ["uneven", "full"].contains(&page[1]), "{page:?}");
}

fn in_observers(options: &str) -> Guest {
    Guest::new(&format!("--mode off --driver toleo {options}")).option("--root", build("observers"))
}

#[test]
fn perf_counts_downgrades() {
    let run = in_observers("").shell(
        "perf stat -x ' ' -e toleo:toleo_downgrade -- sh -c 'seq 300000 | sort >/dev/null' 2>&1",
    );
    let text = run.expect("exited", 0).text();
    assert!(text.split(' ').next().and_then(|it| it.parse::<u64>().ok()) > Some(500), "{text}");
}

/// Under `make test-debug` the small kernel has BPF too.
#[test]
fn bpftrace_reads_a_tracepoints_fields() {
    let script = r#"test -e /proc/pressure/memory -a -e /sys/kernel/btf/vmlinux &&
        bpftrace -q -e 'tracepoint:toleo:toleo_downgrade { @[args.actions] = count(); }' -c '/usr/bin/seq 1'"#;
    let kernel = if toleo_guest_tests::checkers().is_some() { "" } else { "--kernel debian" };
    let text =
        in_observers(&format!("--memory 1G {kernel}")).shell(script).expect("exited", 0).text();
    assert!(text.contains("@[3]: "), "{text}");
}

#[test]
fn the_kunit_tests_pass() {
    let script = r#"insmod "$0" && dmesg | grep -E 'ok [0-9]|toleo_victims'"#;
    let run = Guest::new("--mode off --append kunit.autorun=1").run([
        "sh".as_ref(),
        "-c".as_ref(),
        script.as_ref(),
        build("kunit").as_os_str(),
    ]);
    let text = run.expect("exited", 0).text();
    assert!(text.contains("toleo_victims: pass:10 fail:0 skip:0"), "{text}\n{}", run.console);
}
