//! The driver's header for C, and the policy that uses it.

use toleo_abi::doorbell::LIST_CAPACITY;
use toleo_abi::{Format, Pfn, UpgradedPage, uapi};
use toleo_guest_tests::{Guest, Home, checkout, scenario_program};

fn compile(home: &Home, source: &std::path::Path, words: &[&str]) {
    let mut cc = home.command("cc");
    cc.args(["-O2", "-Wall", "-Wextra", "-Werror", "-I"]).arg(checkout().join("kmod/uapi"));
    let output = cc.arg(source).args(words).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn the_header_says_what_the_abi_says() {
    macro_rules! named {
        ($($name:ident)*) => { [$((concat!("TOLEO_", stringify!($name)).to_owned(), uapi::$name.to_string().parse::<u64>().unwrap())),*] };
    }
    let named = named!(MAGIC CLAIM PRESSURE LIST FORMAT REKEY OWNERS SHARE CGROUPS POOL_STATUS POOL_TAKE POOL_GIVE MAX_REKEY MAX_OWNERS
        MAX_CGROUPS DEFAULT_WEIGHT MAX_WEIGHT NO_LIMIT);
    let source = std::fs::read_to_string(checkout().join("common/abi/src/uapi.rs")).unwrap();
    assert_eq!(source.matches("\npub const ").count(), named.len(), "the ABI has a new constant");

    let [page, ages] =
        UpgradedPage { pfn: Pfn(9), format: Format::Full, upgrade_age: 1, update_age: 0 }
            .to_words();
    let others = [
        ("TOLEO_LIST_CAPACITY".to_owned(), LIST_CAPACITY as u64),
        ("TOLEO_BLOCK_SIZE".to_owned(), toleo_abi::pool::BLOCK_SIZE),
        ("TOLEO_FLAT".to_owned(), Format::Flat as u64),
        ("TOLEO_UNEVEN".to_owned(), Format::Uneven as u64),
        ("TOLEO_UNEVEN_BYTES".to_owned(), Format::Uneven.dynamic_bytes()),
        ("TOLEO_FULL_BYTES".to_owned(), Format::Full.dynamic_bytes()),
        (format!("TOLEO_PAGE_PFN({page})"), 9),
        (format!("TOLEO_PAGE_FORMAT({page}) - TOLEO_FULL"), 0),
        ("sizeof(struct toleo_page)".to_owned(), UpgradedPage::SIZE as u64),
        (
            "offsetof(struct toleo_page, upgrade_age)".to_owned(),
            8 + u64::from(ages.trailing_zeros()) / 8,
        ),
        ("sizeof(struct toleo_cgroup)".to_owned(), 32),
    ];
    let check = |(c, value)| format!("_Static_assert({c} == {value}ULL, \"{c}\");\n");
    let (home, checks) =
        (Home::create(), String::from_iter(named.into_iter().chain(others).map(check)));
    home.write("check.c", format!("#include <stddef.h>\n#include <toleo.h>\n{checks}"));
    compile(&home, "check.c".as_ref(), &["-fsyntax-only"]);
}

#[test]
fn the_policy_in_c_ends_the_pressure() {
    let home = Home::create();
    compile(&home, &checkout().join("kmod/examples/policy.c"), &["-o", "policy"]);
    // The kernel's own policy traces its victims, so the REKEYs that it has not traced are the program's.
    let script = r#""$1" /sys/fs/cgroup &
        cd /sys/class/misc/toleo
        until grep -q active user_policy; do sleep 0.1; done
        echo 1 >/sys/kernel/tracing/events/toleo/toleo_victim/enable
        until [ $(($(cat rekeys) - $(grep -c toleo_victim /sys/kernel/tracing/trace))) -gt 200 ]; do "$0" uneven_load:1; done
        kill $!"#;
    let (program, policy) = (scenario_program(), home.path().join("policy"));
    let run = Guest::new("--llc 256K --dynamic 64K --timeout 300").run([
        "sh".as_ref(),
        "-ec".as_ref(),
        script.as_ref(),
        program.as_os_str(),
        policy.as_os_str(),
    ]);
    assert!(run.expect("exited", 0).count("requests.rekey") > 200);
}
