//! A script gives the same result in the guest as on the host, or the summary says why not.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use toleo_guest_tests::toleo;

/// What a script on the host printed, and the stats of its last guest.
struct Said {
    stdout: String,
    stderr: String,
    stats: Value,
}

/// Runs `script` in an empty directory. It has `inner` in `$inner`, and the command `guest`.
fn on_host(script: &str, inner: &str) -> Said {
    let (directory, files) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
    let stats = files.path().join("stats");
    let guest = r#"guest() { "$toleo" run --mode off --timeout 600 --stats "$stats" "$@"; }"#;
    let output = Command::new("bash")
        .args(["-c", &format!("{guest}\n{script}")])
        .envs([("toleo", toleo()), ("stats", stats.clone())])
        .envs([("inner", inner), ("LC_ALL", "C")])
        .current_dir(&directory)
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let text = |bytes: &[u8]| {
        String::from_utf8_lossy(bytes).replace(directory.path().to_str().unwrap(), "HERE")
    };
    Said {
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
        stats: serde_json::from_str(&text(&fs::read(stats).unwrap_or_default()))
            .unwrap_or_default(),
    }
}

/// Has `script` call `place sh -c "$inner"` on the host and then in the guest, and compares.
fn alike(script: &str, inner: &str) -> String {
    let host = on_host(&format!("place() {{ \"$@\"; }}\n{script}"), inner);
    let guest = on_host(&format!("place() {{ guest -q -- \"$@\"; }}\n{script}"), inner);
    assert_eq!((&guest.stdout, &guest.stderr), (&host.stdout, &host.stderr));
    guest.stdout
}

#[test]
fn the_command_inherits_what_a_child_would_and_its_lines_keep_their_order() {
    let script = r#"
        umask 027; ulimit -S -s 16384 -f 1000 -v 400000 -t 500 -c 0; ulimit -n 1000; ulimit -S -n 20
        ulimit -q 4096 -x 77; renice -n 19 $$ >/dev/null; trap '' HUP PIPE USR1
        place bash -c "$inner" <&- 2>&1"#;
    let inner = r#"
        umask; nice; cat /proc/self/limits; trap -p; [ -e /proc/$$/fd/0 ] || echo no input
        for i in {1..200}; do echo out $i; echo err $i >&2; done"#;
    let said = alike(script, inner);
    for part in ["0027\n19\n", "1024000", "SIGPIPE", "no input", "err 199\nout 200\nerr 200\n"] {
        assert!(said.contains(part), "no {part:?} in {said}");
    }
}

#[test]
fn signals_are_as_the_caller_left_them_and_an_ignored_hangup_ends_nothing() {
    let script = r#"mkfifo in out
        env --default-signal --ignore-signal=CHLD,HUP --block-signal=USR2 "$toleo" run --mode off \
            --timeout 600 -- sed -un '/^Sig[BI]/p; /^go/q' /proc/self/status - <in >out 2>&- &
        exec 3>in 4<out
        head -n 2 <&4; kill -HUP $!; echo go >&3; wait $!; echo $?"#;
    let said = on_host(script, "").stdout;
    // The C library keeps the signals above 31 for itself.
    let masks = said.split_whitespace().filter_map(|word| u64::from_str_radix(word, 16).ok());
    let masks: Vec<_> = masks.map(|mask| mask & 0x7fff_ffff).collect();
    assert_eq!(masks, [0x800, 0x1_0001, 0], "{said}");
}

#[test]
fn a_hard_limit_that_stops_the_emulator_is_named() {
    let said = on_host("ulimit -f 1000; guest -- true; echo $?", "");
    assert!(said.stdout == "125\n" && said.stderr.contains("'ulimit -f'"), "{}", said.stderr);
}

#[test]
fn the_hosts_files_can_be_renamed_and_linked_and_the_time_is_the_hosts() {
    let script = r#"long=$(printf %0200d 0); mkdir -p old/sub empty to $long/$long/deep
        echo kept | tee old/sub/file a $long/$long/deep/file >/dev/null; truncate -s 2G huge
        place sh -ec "$inner""#;
    let inner = r#"
        move() { perl -e 'rename shift, shift or die $!' "$@"; }
        stat -c '%a %u' / /tmp; numbers=$(stat -c '%d %i' old a huge)
        move old to/new; move to/new/sub empty; move 0*/0*/deep deep; move huge moved; ln a b
        chmod 600 moved; echo more >>b; cat empty/file deep/file a; ls . to/new | grep -v 000
        [ "$numbers" = "$(stat -c '%d %i' to/new b moved)" ] && echo same inodes
        stat -c %d . a empty/file moved | uniq | wc -l; stat -c '%h %s' a moved
        touch now; [ now -nt deep/file ] && echo later"#;
    let said = alike(script, inner);
    assert!(said.ends_with("same inodes\n1\n2 10\n1 2147483648\nlater\n"), "{said}");
}

#[test]
fn another_user_has_the_streams_the_devices_and_the_guests_name() {
    let nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups sh -ec \"$inner\"";
    let inner = r#"
        cat /dev/stdin >/dev/stdout; echo err >/dev/stderr
        for file in /dev/null /dev/zero /dev/urandom /dev/shm/new; do echo >$file; done
        script -qec 'echo own terminal >$(tty)' /dev/null
        hostname -f; getent ahostsv4 toleo localhost | awk '/STREAM/ { print $1 }' | uniq
        perl -MIO::Socket::IP -e 'IO::Socket::IP->new(LocalHost => $_, Listen => 1) or die for @ARGV' toleo ::1"#;
    let said = on_host(&format!("echo in | SHELL=/bin/sh guest -q -- {nobody}; echo $?"), inner);
    assert_eq!(
        (said.stdout.as_str(), said.stderr.as_str()),
        ("in\nown terminal\r\ntoleo\n127.0.1.1\n127.0.0.1\n0\n", "err\n")
    );
    assert_eq!(said.stats["discarded"], json!({"count": 0, "paths": []}));

    let inner = "echo a >/dev/stdout; echo b >/dev/stderr; echo c >$(tty); echo d >/dev/tty";
    assert_eq!(on_host(&format!("guest -qt -- {nobody}"), inner).stdout, "a\r\nb\r\nc\r\nd\r\n");
}

#[test]
fn changes_that_are_thrown_away_are_named_and_no_others() {
    let script = r#"mkdir -p shared/inner gone moved closed used emptied
        touch changed deleted opened private gone/file emptied/file
        guest --share shared --share shared/inner -- sh -ec "$inner" >&-; cat shared/inner/kept"#;
    let inner = r#"
        [ ! -e /proc/$$/fd/1 ]
        echo kept >shared/kept; perl -e 'rename "shared/kept", "shared/inner/kept" or die $!'
        mkdir -p new/empty; echo >new/file; echo >>changed; rm -r deleted gone emptied; mkdir emptied
        mv moved renamed; chmod 700 closed private; : >>opened; touch 'a
b'; echo >>/etc/hosts; touch used/temporary; rm used/temporary "$(mktemp)""#;
    let said = on_host(script, inner);
    let here = "a\nb changed closed deleted emptied gone moved new/empty new/file private renamed";
    let mut paths: Vec<_> = here.split(' ').map(|name| format!("HERE/{name}")).collect();
    paths.push("/etc/hosts".to_owned());
    assert_eq!(said.stats["discarded"], json!({"count": 12, "paths": paths}), "{}", said.stderr);
    let line = r#"changes to "a\nb", "changed", "closed" and 9 more were thrown away: keep them with --share"#;
    assert!(said.stdout == "kept\n" && said.stderr.contains(line), "{}", said.stderr);
}

/// Operands with which `dd` touches nearly all of RAM in one system call. A program that grows step
/// by step may never be killed: the kernel takes and rereads its code for as long as that gains a page.
const ALL_OF_RAM: &str =
    "if=/dev/zero of=/dev/null count=1 bs=$(read _ all _ </proc/meminfo; echo $((all - 1024)))K";

#[test]
fn what_ran_out_is_named_with_its_cure_even_when_quiet() {
    let inner = &format!(
        "cat /dev/zero >big; sleep 2; rm big
        mount -o remount,nr_inodes=20 /dev/shm; (cd /dev/shm; touch $(seq 30))
        dd if=/dev/zero of=/dev/null bs=8G count=1
        ln -s $(command -v dd) hog; ./hog {ALL_OF_RAM}; exit 3"
    );
    let said = on_host(r#"guest -q --memory 256M --append loglevel=0 -- sh -c "$inner""#, inner);
    let lines: Vec<_> = said.stderr.lines().filter(|it| it.starts_with("toleo: ")).collect();
    let wanted = [
        ("overlay in guest RAM filled", "--share"),
        ("/dev/shm filled up at 20 files", "--memory"),
        ("killed \"hog\"", "--memory from 256.0 MiB"),
        ("refused a request by \"dd\"", "--memory"),
    ];
    assert_eq!((lines.len(), &said.stats["exit_code"]), (4, &json!(3)), "{}", said.stderr);
    for (line, (cause, cure)) in lines.iter().zip(wanted) {
        assert!(line.contains(cause) && line.contains(cure), "{}", said.stderr);
    }
    assert_eq!(said.stats["filled"][0]["unit"], "bytes");
    assert_eq!(said.stats["out_of_memory"]["killed"], json!(["hog"]));
}

#[test]
fn a_quiet_run_that_succeeds_says_nothing() {
    let inner = "echo >new; mount -o remount,size=4k /dev/shm; echo >/dev/shm/full";
    let said = on_host(r#"guest -q -- sh -ec "$inner""#, inner);
    assert_eq!(said.stderr, "");
    assert_eq!(said.stats["filled"], json!([{"volume": "shm", "unit": "bytes", "capacity": 4096}]));
    assert_eq!(said.stats["discarded"]["paths"][0], "HERE/new");
}

#[test]
fn a_panic_for_want_of_memory_names_the_cure() {
    let inner = &format!("echo -1000 >/proc/self/oom_score_adj; exec dd {ALL_OF_RAM}");
    let said = on_host(r#"guest -q --memory 256M -- sh -c "$inner""#, inner);
    assert_eq!(said.stats["outcome"], "panic", "{}", said.stderr);
    assert!(said.stderr.ends_with("raise --memory from 256.0 MiB\n"), "{}", said.stderr);
}
