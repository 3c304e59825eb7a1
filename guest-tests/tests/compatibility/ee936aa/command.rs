//! The subcommands, flags and exit codes that the release added.

use toleo_guest_tests::Home;

use crate::released::expect;

const POOL: &str = "--pool={256M,120G} --pool-as={ram,dax}";
const PRESET: &str = "--preset={paper,artifact}";
const BUILD: &str = "--kernel-build=tree";

/// Each subcommand's new flags, with values that it took. The shell expands the braces.
const FLAGS: [(&str, &[&str]); 9] = [
    (
        "run",
        &[
            "--start={boot,mark} --inject-tier={local,pool} --study --root=tree --swap={64M,1T}
             --disk=file{,\\,ro} --net --forward={80,8080:80} --name=text",
            POOL,
            PRESET,
            BUILD,
        ],
    ),
    ("exec", &["--tty -t text"]),
    ("device", &["--spdm-port={0,2323} --cert=file --key=file --save-root=file"]),
    ("rack", &[POOL]),
    ("eval", &[POOL, PRESET, BUILD]),
    ("replay", &["--llc={16K,1G} --model --study", PRESET]),
    (
        "test",
        &[
            "--skips={fail,allow} --mode={toleo,ci,merkle,invisimem,none,empty,off}
             --mm-selftests=all",
            POOL,
            BUILD,
        ],
    ),
    ("kconfig", &["file"]),
    ("schema", &["-h"]),
];

/// `--help` answers only once the words before it have been accepted.
#[test]
fn every_flag_is_taken_with_its_values() {
    let home = Home::create();
    home.write("file", "");
    for file in "Kbuild Kconfig rust/kernel/lib.rs .config arch/x86/boot/bzImage".split(' ') {
        home.write(&format!("tree/{file}"), "");
    }
    for (subcommand, flags) in FLAGS {
        let flags = flags.join(" ").replace('\n', " ");
        let one = format!("toleo {subcommand} $flag --help >/dev/null 2>&1 || echo $flag");
        let refused = expect(&home, 0, &format!("for flag in {flags}; do {one}; done"));
        assert_eq!(refused, "", "{subcommand}");
    }
}

#[test]
fn exit_codes_keep_their_meaning() {
    let home = Home::create();
    home.write("config", "CONFIG_X86_64=y\n");
    assert!(expect(&home, 0, "toleo kconfig").contains("CONFIG_RUST=y"));
    expect(&home, 1, "toleo kconfig config");
    expect(&home, 2, "toleo exec no-such-guest -- true");
}
