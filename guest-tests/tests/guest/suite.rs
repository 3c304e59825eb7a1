//! `toleo test`: our own suite, and what it makes of other people's tests.

use std::fs;

use toleo_guest_tests::{Home, checkout};

/// Runs a part of `suite.toml`. The parts are apart only so that they run side by side.
fn pass(filters: &str) {
    let home = Home::create();
    let (code, ktap) = home.toleo(&format!("test --timeout 1800 {filters}"));
    assert!(code == 0 && ktap.contains("\nok 3 "), "{ktap}");
}

const PARTS: [&str; 7] = [
    "-f frames/",
    "-f pressure/",
    "-f driver/ -f alarms/ -f device/",
    "-f instructions/",
    "-f pool/",
    "-f faults/",
    "-f tenants/",
];

#[test]
fn frames() {
    pass(PARTS[0]);
}

#[test]
fn driver_alarms_and_device() {
    pass(PARTS[2]);
}

#[test]
fn instructions() {
    pass(PARTS[3]);
}

#[test]
fn the_parts_are_the_whole_suite() {
    let list = |filters: &str| Home::create().toleo(&format!("test --list {filters}"));
    assert_eq!(list(&PARTS.join(" ")), list(""));
}

#[test]
fn each_kind_of_failure_is_reported_and_leaves_its_console() {
    let suite = r#"
        [[test]]
        name = "passes <b>&\"'"
        command = ["sh", "-c", "read -r nothing || exit 3"]
        exit = 3
        [[test]]
        name = "../hangs"
        command = "sleep 1000"
        timeout = 1
        [[test]]
        name = "warns"
        command = "echo '<4>WARNING: made up' \uffff >/dev/kmsg; printf 'ok 9 <x>\\033\\0\\377\\357\\277\\276\\n' | tee /dev/stderr"
        [[test]]
        name = "scenario_fails\uffff"
        options = "--driver none"
        scenarios = "munmap"
        [[test]]
        name = "left out"
        command = "false"
    "#;
    let home = Home::create();
    let utf16 = format!("\u{feff}{}", suite.replace('\n', "\r\n").replace("exit =", "EXIT ="));
    home.write("my.TOML", utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let (code, ktap) = home.toleo("test my.TOML --junit out.xml --logs logs -f s");
    let results: Vec<_> = ktap.lines().filter(|line| !line.starts_with('#')).collect();
    let expected = "KTAP version 1|1..4|ok 1 passes <b>&\"'|not ok 2 ../hangs|not ok 3 warns|not ok 4 scenario_fails\u{ffff}";
    assert_eq!((code, results.join("|").as_str()), (1, expected), "{ktap}");
    assert!(ktap.contains("ran out of time") && ktap.contains("not ok 1 munmap"), "{ktap}");

    assert!(home.read("logs/3-warns/console.log").contains("WARNING: made up"));
    assert_eq!(fs::read_dir(home.path().join("logs")).unwrap().count(), 3);
    let xml = home.read("out.xml");
    assert!(xml.contains(r#"tests="4""#) && xml.contains(r#"failures="3""#), "{xml}");
    assert!(xml.contains("passes &lt;b&gt;&amp;&quot;"), "{xml}");
    let is_xml = |it| matches!(it, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..);
    assert!(xml.chars().all(is_xml), "{xml:?}");
    assert!(!xml.contains("<x>"), "{xml}");
}

#[test]
fn a_wrong_suite_is_refused_before_anything_boots() {
    let home = Home::create();
    for (lines, cause) in [
        ("command = 'true'\noptions = '--memory 1K'", "invalid value '1K'"),
        ("command = 'true'\noptions = '--stats=x'", "leave --stats out"),
        ("command = 'true'\noptions = '-- false'", "move it to `command`"),
        ("command = 'true'\ntimeout = 0", "above 0"),
        ("command = 'true'\n[[test]]\nname = 'a'\ncommand = 'true'", "another test has this name"),
        ("command = 'true'\n[[test]]\nname = 'a # SKIP'\ncommand = 'true'", "no #"),
        ("comand = 'true'", "my.toml:3: unknown field `comand`"),
        ("", "either `command` or `scenarios`"),
    ] {
        home.write("my.toml", format!("[[test]]\nname = 'a'\n{lines}"));
        let (code, said) = home.toleo("test my.toml");
        assert!(code == 2 && said.contains(cause) && !said.contains("KTAP"), "{said}");
    }
    assert_eq!(home.toleo("test --filter no-such-test").0, 2);
}

#[test]
fn a_driver_that_ignores_small_frees_fails_the_suite() {
    let home = Home::create();
    let copied =
        home.command("cp").arg("-r").arg(checkout().join("kmod")).arg("my, driver").status();
    assert!(copied.unwrap().success());
    let hook = home.read("my, driver/free_hook.rs");
    let broken = hook.replace("if self.0.free_hook", "if order > 0 && self.0.free_hook");
    assert_ne!(hook, broken);
    home.write("my, driver/free_hook.rs", broken);
    // It looks for the ABI crate where a copy of a released driver does.
    let main = home.read("my, driver/main.rs");
    assert!(main.contains("../common/abi/"));
    home.write("my, driver/main.rs", main.replace("../common/abi/", "../qemu-device/abi/"));
    let (code, ktap) = home.toleo("test --driver-tree 'my, driver' -f unmapping_and_remapping");
    assert!(code == 1 && ktap.contains("not ok 1 munmap"), "{ktap}");
}

#[test]
fn tap_decides_and_each_custom_build_is_checked_once() {
    let home = Home::create();
    let copied = home.command("cp").arg("-r").arg(checkout().join("kmod")).arg("ours").status();
    assert!(copied.unwrap().success());
    home.write("broken/Kbuild", "$(error made up)\n");
    home.write("count.sh", r#"[[ $0 != */build.sh ]] || echo >>"${BASH_ENV%/*}/checks""#);
    let run = |words: &str, tests: &[(&str, &str)]| {
        let test = |(name, (options, output))| {
            let command = format!(r#"command = ["printf", "{output}"]"#);
            format!("[[test]]\nname = '{name}'\noptions = '--mode off {options}'\n{command}\n")
        };
        home.write("my.toml", ('a'..).zip(tests.iter().copied()).map(test).collect::<String>());
        home.write("checks", "");
        let (_, ktap) = home.shell(&format!("BASH_ENV=$PWD/count.sh toleo test my.toml {words}"));
        let results = ktap.lines().filter(|it| it.starts_with("ok") || it.starts_with("not ok"));
        (results.collect::<Vec<_>>().join("|"), home.read("checks").len(), ktap)
    };

    let tests = [("", r"TAP version 13\r\nnot ok # TODO\r\n1..1"), ("", "Bail out! no device")];
    let (results, checks, ktap) = run("--driver-tree ours", &tests);
    assert_eq!((results.as_str(), checks), ("ok 1 a|not ok 2 b", 1), "{ktap}");
    assert!(ktap.contains("# b: it bailed out: no device"), "{ktap}");

    let broken = ("--driver-tree broken", "ok");
    let tests = [("--driver-tree ours", "not ok"), broken, ("--driver-tree=./ours/", "ok"), broken];
    let (results, checks, ktap) = run("", &tests);
    assert_eq!(
        (results.as_str(), checks),
        ("not ok 1 a|not ok 2 b|ok 3 c|not ok 4 d", 2),
        "{ktap}"
    );
    assert!(ktap.contains("# d: the build failed") && ktap.contains("made up"), "{ktap}");
}

#[test]
fn an_allowed_skip_is_a_skip_in_ktap_and_junit() {
    let home = Home::create();
    home.write("my.toml", "[[test]]\nname = 'a'\noptions = '--mode off'\ncommand = 'echo 1..0 \\# SKIP no GPU; exit 4'");
    let (code, said) = home.toleo("test my.toml --skips allow --junit my.xml");
    assert!(code == 0 && said.contains("\nok 1 a # SKIP ") && said.contains("no GPU\n"), "{said}");
    assert!(said.contains("pass:0 fail:0 skip:1") && home.read("my.xml").contains("<skipped"));
}

/// `make test-long` runs these.
mod long {
    use super::*;

    #[test]
    fn pressure() {
        pass(PARTS[1]);
    }

    #[test]
    fn pool() {
        pass(PARTS[4]);
    }

    #[test]
    fn faults() {
        pass(PARTS[5]);
    }

    #[test]
    fn tenants() {
        pass(PARTS[6]);
    }
}
