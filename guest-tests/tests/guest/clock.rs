//! `--clock model`. The times here are the guest's own, so they do not depend on the host's speed.

use std::collections::HashMap;
use std::io::Write;
use std::net::TcpListener;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::Value;
use toleo_guest_tests::{Guest, Home, Run, checkers, checkout, scenario_program};

/// The L3's look-up, and a read that finds another row open.
const LOCAL_NS: f64 = 49.0 / 2.25 + 43.75;
/// The pool's link: its latency, and a line's bytes.
const LINK_NS: f64 = 95.0 + 64.0 / 12.7;

fn figures(output: &str) -> HashMap<String, f64> {
    let lines = output.lines().filter_map(|line| line.strip_prefix("# ")?.split_once(' '));
    lines.filter_map(|(name, value)| Some((name.to_owned(), value.parse().ok()?))).collect()
}

fn timed(options: &str, scenarios: &str) -> (HashMap<String, f64>, Run) {
    let run =
        Guest::new(&format!("--clock model {options}")).converse(scenarios, |_, _| Vec::new());
    (figures(&run.expect("exited", 0).text()), run)
}

#[track_caller]
fn expect_within(share: f64, found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() <= share, "{found}, not {expected}");
}

#[test]
fn a_program_feels_its_tier_its_scheme_and_its_pattern() {
    let scenarios = "time_memory:0 time_memory:1";
    let (none, run) = timed("--mode none --pool 256M --llc 256K", scenarios);
    for chase in ["chase", "computed", "spilled"] {
        expect_within(0.15, none[&format!("{chase}0")], LOCAL_NS);
        expect_within(0.1, none[&format!("{chase}1")] - none[&format!("{chase}0")], LINK_NS);
    }
    assert!(
        none["gather0"] < none["chase0"] / 4.0 && none["stream0"] < none["chase0"] / 4.0,
        "{none:?}"
    );
    assert!((4.0 / 2.25..10.0).contains(&none["cached0"]), "{none:?}");

    // The sampled model is another client of the same machine.
    let stats = run.figures();
    let (clock, model) = (stats.clock.as_ref().unwrap(), stats.model.as_ref().unwrap());
    let busy = clock.spent.instructions + clock.spent.caches + clock.spent.memory;
    expect_within(0.1, model.modelled.none.seconds.unwrap(), busy);
    expect_within(1e-6, clock.spent.total(), clock.seconds);
    assert!(model.follows_cores && clock.scheme == "none");

    // A chase misses the version cache, and waits for the device.
    let (toleo, _) = timed("--kernel debian --start mark --llc 256K", "mark_begin time_memory");
    assert!(toleo["chase"] > none["chase0"] + 40.0, "{toleo:?}");
}

#[test]
fn timers_are_due_on_time_and_two_cpus_share_one_clock() {
    for cpus in [1, 2] {
        let scenarios = if cpus == 1 { "time_timers" } else { "time_timers time_two_cpus" };
        let (times, run) = timed(&format!("--cpus {cpus}"), scenarios);
        assert!(times["sleep"] < 60e3 && times["timer"] < 60e3, "{cpus}: {times:?}");
        if cpus == 2 {
            expect_within(0.1, times["two"], times["one"]);
            let clock = run.figures().clock.clone().unwrap();
            expect_within(1e-3, clock.spent.total(), 2.0 * clock.seconds);
        }
    }
}

#[test]
fn the_host_costs_its_stated_time_and_a_run_repeats() {
    let home = Home::create();
    home.write("slow.toml", "[io]\nrequest_ns = 1020000\n");
    let run = |options: &str| {
        let (code, said) = home.shell(&format!(
            "truncate -s 1M disk shared; toleo run --clock model --llc 256K --disk disk --share . {options} -- '{}' time_files time_memory",
            scenario_program().display()
        ));
        assert_eq!(code, 0, "{said}");
        figures(&said)
    };
    let (first, slow) = (run(""), run("--model slow.toml"));
    // The kernel's own instructions come on top of the stated time. Its checkers run many more, in
    // tables that they index by addresses, and those differ from boot to boot.
    let (most, spread) = if checkers().is_some() { (60e3, 0.05) } else { (40e3, 0.01) };
    for name in ["disk", "share"] {
        // Each of a write's few requests takes a millisecond longer, and nothing else changes.
        let requests = (slow[name] - first[name]) / 1e6;
        assert!((1.9..5.0).contains(&requests), "{name}: {requests}");
        expect_within(0.01, requests, requests.round());
        assert!((20e3..most).contains(&(first[name] / requests)), "{first:?}");
    }
    let is_done = AtomicBool::new(false);
    let on_a_busy_host = std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let again = scope.spawn(|| run("")).join();
        is_done.store(true, Relaxed);
        again.unwrap()
    });
    for name in ["disk", "share", "chase", "computed", "spilled"] {
        expect_within(spread, on_a_busy_host[name], first[name]);
    }
}

#[test]
fn frees_cost_time_under_toleo_only_with_the_hook() {
    let script = r#"for hook in 1 1 0; do echo $hook >/sys/class/misc/toleo/free_hook; "$0" time_frees | sed "s/free/&$hook/"; done"#;
    let run = Guest::new("--clock model").run([
        "sh".into(),
        "-c".into(),
        script.into(),
        scenario_program(),
    ]);
    let times = figures(&run.expect("exited", 0).text());
    // The hook adds about 20 ns to a page, and two timings of the same thing differ by up to 4.
    assert!(times["free1"] > times["free0"] + 10.0, "{times:?}");
}

#[test]
fn code_that_has_just_been_fetched_is_the_last_to_leave_its_set() {
    let (times, _) = timed("--mode none --llc 16K", "time_fetched_lines");
    // Reading the clock takes 20 ns, and the quickest miss 35 more.
    assert!(times["fetched"] < 40.0, "{times:?}");
}

#[test]
fn a_trace_of_the_cores_replays_to_the_runs_model() {
    let home = Home::create();
    let (code, said) = home.shell(&format!(
        "toleo run --model --record-cores --record t --cpus 2 --llc 256K --stats run.json -- '{}' time_memory
        toleo replay t --stats replay.json; head -n 1 t",
        scenario_program().display()
    ));
    assert!(code == 0 && said.contains("toleo-trace 3 2\n"), "{said}");
    let [ran, replayed] = ["run.json", "replay.json"]
        .map(|it| serde_json::from_str::<Value>(&home.read(it)).unwrap());
    assert!(ran["model"]["follows_cores"] == true && ran["clock"].is_null());
    assert_eq!(ran["model"], replayed["model"]);
}

#[test]
fn a_suite_a_sweep_and_a_rack_take_the_clock() {
    let home = Home::create();
    home.write(
        "my.toml",
        "[[test]]\nname = 'a'\ncommand = 'sleep 0.1'\nat_least = { 'clock.seconds' = 0.1 }",
    );
    home.write("grid.toml", "[options]\nclock = 'model'\nmode = 'invisimem'\n[[workload]]\nname = 'w'\ncommand = 'true'\n");
    let (code, said) = home.shell(
        "toleo test my.toml --clock model
        toleo sweep grid.toml -o out; cp out/*.json swept.json
        toleo rack --hosts 2 --memory 256M --clock model --stats . -- true",
    );
    assert_eq!(code, 0, "{said}");
    let scheme =
        |name| serde_json::from_str::<Value>(&home.read(name)).unwrap()["clock"]["scheme"].take();
    assert_eq!(
        ["swept.json", "host-0.json", "host-1.json"].map(scheme),
        ["invisimem", "toleo", "toleo"]
    );
}

#[test]
fn a_shell_and_the_network_work_and_the_timeout_is_the_hosts() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = server.local_addr().unwrap().port();
    let mut guest = Guest::new("--clock model --tty --net");
    let mut child = guest.spawn(["bash", "--norc", "-i"]);
    let mut keys = child.stdin.take().unwrap();
    writeln!(keys, "read line </dev/tcp/host/{port}; read more; exit $((line + more))").unwrap();
    writeln!(server.accept().unwrap().0, "40").unwrap();
    writeln!(keys, "2").unwrap();
    guest.wait(child).expect("exited", 42);

    // By its own clock, this guest has hardly begun.
    let run = Guest::new("--clock model --timeout 12").shell("while :; do :; done");
    let clock = run.expect("timeout", 124).figures().clock.clone().unwrap_or_default();
    assert!(clock.seconds < 6.0, "{clock:?}");
}

#[test]
fn a_qemu_that_cannot_follow_the_model_is_refused_by_the_cause() {
    let toolbox = checkout().join("target/release/toleo-images/toolbox");
    let mut qemu = std::fs::read(toolbox.join("usr/bin/qemu-system-x86_64")).unwrap();
    let name = qemu.windows(16).position(|it| it == b"\0cpus_get_accel\0").unwrap();
    qemu[name + 1] = b'x';
    let home = Home::create();
    std::fs::write(home.path().join("changed"), qemu).unwrap();
    home.write(
        "qemu",
        format!(
            "#!/bin/sh\ncd '{}'; lib=usr/lib/x86_64-linux-gnu; export QEMU_MODULE_DIR=$lib/qemu
            exec $lib/ld-linux-x86-64.so.2 --library-path $lib '{}/changed' -L usr/share/qemu -L usr/share/seabios \"$@\"",
            toolbox.display(),
            home.path().display()
        ),
    );
    let (code, said) =
        home.shell("chmod +x qemu changed; toleo run --clock model --qemu ./qemu -- true");
    assert!(code == 125 && said.contains("does not export cpus_get_accel"), "{said}");
    let (code, said) = home.toleo("run --clock model --mode off -- true");
    assert!(code == 2 && said.contains("no modelled time"), "{said}");
}
