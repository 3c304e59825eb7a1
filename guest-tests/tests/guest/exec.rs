//! `--name` and `toleo exec`.

use toleo_guest_tests::{Guest, Home, checkout};

/// `gives CODE TEXT COMMAND...` checks how a command fails. The guest runs until its input ends.
const PRELUDE: &str = r#"
    name=test-$$
    gives() { local code=0; "${@:3}" 2>said || code=$?; [ $code = $1 ] && grep -q "$2" said || { cat said; exit 99; }; }
    inside() { toleo exec $name -- sh -c "$1"; }
    set -x
    gives 2 'no guest of yours is named' toleo exec $name -- true
    mkfifo input
    toleo run --quiet --timeout 600 --name $name -- cat <input & run=$!
    exec 9>input
    until grep -q "/$name$" /proc/net/unix; do sleep 0.1; kill -0 $run; done
"#;

#[test]
fn further_commands_have_their_own_streams_and_codes_and_end_with_their_callers() {
    let script = r#"
        [ "$(seq 30000 | inside 'tee /tmp/left | cksum')" = "$(seq 30000 | cksum)" ]
        gives 7 30000 inside 'tail -n 1 /tmp/left >&2; exit 7'
        gives 127 'No such file' toleo exec $name -- /no/program
        [ "$(MINE=x inside 'echo $MINE "$PWD"')" = "x $PWD" ]
        toleo exec $name --tty -- tty | grep /dev/pts/
        [ "$(inside yes | head -n 1 || true)" = y ]
        gives 2 "is named $name: end it" toleo run --name $name -- true
        gives 2 "or use $name" toleo exec $name-not -- true

        for index in 1 2 3 4 5 6 7 8; do
            toleo exec $name -- sh -c 'echo $$; exec sleep 1000' >pid$index 2>end$index 9>&- & callers+=($!)
            until [ -s pid$index ]; do sleep 0.05; kill -0 $!; done
        done
        gives 125 '8 further commands already' inside true
        kill -KILL ${callers[0]}
        until inside "! kill -0 $(cat pid1)"; do sleep 0.1; kill -0 $run; done

        exec 9>&-
        wait $run
        gives 125 '' wait_for ${callers[1]}
        grep 'ended before the command did' end2
        gives 2 'or it has ended' inside true"#;
    let wait_for = "wait_for() { echo >&2; wait $1; }";
    let (code, said) = Home::create().shell(&format!("{wait_for}{PRELUDE}{script}"));
    assert_eq!(code, 0, "{said}");
}

/// A guest has a second user to spare, whoever runs the tests. Both ends make the same check.
#[test]
fn a_name_that_another_user_holds_gets_no_command() {
    let script = r#"
        setpriv --reuid 65534 perl -MSocket -e '
            socket(S, AF_UNIX, SOCK_STREAM, 0) && bind(S, pack_sockaddr_un("\0toleo/0/theirs")) or die;
            listen(S, 1); accept(C, S); print length(<C>) + 0' &
        until grep -q /theirs /proc/net/unix; do sleep 0.1; kill -0 $!; done
        "$0" exec theirs -- true 2>&1 | grep -q 'another user holds'
        wait $!"#;
    let toleo = checkout().join("target/release/toleo");
    let run = Guest::new("--mode off").run(["sh", "-ec", script, toleo.to_str().unwrap()]);
    assert_eq!(run.expect("exited", 0).text(), "0");
}
