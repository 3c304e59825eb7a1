//! The driver binds and reports.

use serde_json::{Value, json};
use toleo_abi::FLAT_ARRAY_SIZE;
use toleo_guest_tests::{Guest, checkout};

fn status(options: &str) -> Value {
    serde_json::from_slice(
        &Guest::new(options).run(["toleoctl", "--json"]).expect("exited", 0).stdout,
    )
    .unwrap()
}

#[test]
fn it_reports_what_the_device_was_started_with() {
    let fields = |status: Value| {
        ["capacity", "dynamic_size", "reset_log2", "engine"].map(|name| status[name].clone())
    };
    assert_eq!(
        fields(status("")),
        [json!(168_u64 << 30), json!((168 << 30) - FLAT_ARRAY_SIZE), json!(20), json!(1)]
    );
    assert_eq!(
        fields(status("--dynamic 300K --reset-log2 never")),
        [json!(FLAT_ARRAY_SIZE + 307_200), json!(307_200), json!("never"), json!(1)]
    );
}

#[test]
fn without_an_engine_it_uses_the_trapped_registers() {
    let status = status("--mode off --driver toleo");
    assert_eq!(status["engine"], 0);
    assert!(status["resets"].as_u64().unwrap() > 0 && status["uv_updates"].as_u64().unwrap() > 0);
}

#[test]
fn every_sysfs_file_is_documented() {
    let manual = std::fs::read_to_string(checkout().join("docs/sysfs-class-misc-toleo")).unwrap();
    let mut documented: Vec<_> = manual
        .lines()
        .filter_map(|line| line.strip_prefix("What:\t\t/sys/class/misc/toleo/"))
        .collect();
    documented.sort_unstable();
    assert_eq!(status("").as_object().unwrap().keys().collect::<Vec<_>>(), documented);
}

#[test]
fn a_kernel_that_never_clears_pages_is_refused_with_the_reason() {
    let run = Guest::new("--append init_on_alloc=0").run(["echo", "ran"]);
    run.expect("failure", 125);
    assert!(
        run.stderr.contains("boot with init_on_alloc=1") && run.stdout.is_empty(),
        "{}",
        run.stderr
    );
}

/// Poisoning turns `init_on_alloc` off, and reads every freed page back. Only Debian's kernel has it,
/// and only there does the hugetlb probe sit beside ftrace's call and meet an optimised vmemmap.
#[test]
fn debians_kernel_with_poisoned_pages_raises_no_alarm() {
    let script = r#"
        set -e
        dmesg | grep -q 'heap alloc:off, heap free:off'
        cd /sys/class/misc/toleo
        seq 100000 | shuf | wc -l
        for armed in 0 1; do
            echo $armed >/sys/kernel/debug/kprobes/enabled
            cat hugetlb_hook
        done
        echo 8 >/proc/sys/vm/nr_hugepages
        mount -t hugetlbfs none /mnt
        for round in 1 2; do
            fallocate -l 16M /mnt/file
            cmp -n 16M /mnt/file /dev/zero
            before=$(cat resets)
            rm /mnt/file
            test $(($(cat resets) - before)) -ge 4096
        done
        echo 0 >/proc/sys/vm/nr_hugepages
        seq 100000 | shuf | wc -l"#;
    let run = Guest::new("--kernel debian --memory 256M --llc 256K")
        .option("--append", "page_poison=1 hugetlb_free_vmemmap=on")
        .shell(script);
    assert_eq!(run.expect("exited", 0).text(), "100000\ndisarmed\nkprobe\n100000\n");
    assert!(!run.console.contains("pagealloc"), "{}", run.console);
}
