//! Ctrl-Z stops a guest with the command that started it, and `fg` lets both go on.

use toleo_guest_tests::Home;

/// `stop_for SECONDS` stops the last job once `ticks` grows, and checks that it then does not.
/// `pending` is what the guest runs, and it ends when there is a file `done`.
const PRELUDE: &str = r#"set -m
    pending='until [ -e done ]; do date +%s >>ticks; sleep 0.1; done'
    start() { env --default-signal "$@" & }
    stop_for() {
        until [ -s ticks ]; do kill -0 $!; sleep 0.1; done
        kill -TSTP -- -$!
        until [[ $(</proc/$!/stat) = *') T '* ]]; do sleep 0.1; done
        sleep 1; before=$(wc -l <ticks); sleep "$1"; after=$(wc -l <ticks); now=$(date +%s)
        kill -CONT -- -$!
        until (($(tail -n 1 ticks) >= now)); do kill -0 $!; sleep 0.1; done
        touch done
        echo "$((after - before)) ticks"
        wait -f $!
    }
"#;

fn expect_still(script: &str) {
    let home = Home::create();
    home.write("script", format!("{PRELUDE}{script}"));
    let (code, said) = home.shell("timeout 600 bash -e script");
    assert!(code == 0 && said.contains("0 ticks\n") && said.starts_with('0'), "{code}: {said}");
}

#[test]
fn a_run_stops_and_its_clock_is_the_hosts_again_afterwards() {
    // A monotonic clock that ran on would make the kernel report a stall.
    expect_still(
        r#"start toleo run -q --share . -- sh -c "$pending
            read up _ </proc/uptime; echo \$((\$(date +%s) - \${up%.*})) >booted"
        began=$(date +%s); stop_for 4; (($(<booted) >= began + 4))"#,
    );
}

#[test]
fn a_further_command_stops_alone() {
    expect_still(
        r#"toleo run -q --mode off --share . --name stop-$$ -- sh -c 'until [ -e over ]; do sleep 0.1; done' &
        start toleo exec stop-$$ -- sh -c "$pending"; stop_for 1; touch over; wait"#,
    );
}

#[test]
fn a_suite_stops_its_guest() {
    expect_still(
        r#"printf '[[test]]\nname = "a"\noptions = "--mode off --share ."\ncommand = "%s"\n' "$pending" >my.toml
        start toleo test my.toml >/dev/null; stop_for 1"#,
    );
}

#[test]
fn a_racks_guests_do_not_miss_the_device_that_stops_with_them() {
    let script = r#"set -m; mkfifo out
        env --default-signal toleo rack --hosts 1 --llc 64K -- sh -c 'echo; seq 300000 | shuf | wc -l' >out &
        exec <out; read; kill -TSTP -- -$!; sleep 8; kill -CONT -- -$!; cat; wait -f $!"#;
    let (code, said) = Home::create().shell(script);
    assert!(code == 0 && said.starts_with("[0] 300000\n"), "{code}: {said}");
}
