//! Software that we did not write, and a second driver, accept the device.

use std::collections::HashSet;
use std::os::unix::fs::FileExt;

use serde_json::Value;
use toleo_guest_tests::{DramFile, Guest, toolbox_program};

use crate::EXACT;

#[test]
fn the_kernels_cxl_drivers_bind_without_a_warning() {
    let script = r#"test -e /sys/bus/cxl/devices/mem0 && "$@" list --memdevs --health --alert-config --firmware"#;
    let words =
        ["sh", "-c", script, "sh"].map(String::from).into_iter().chain(toolbox_program("cxl"));
    let run = Guest::new("--driver cxl_pci").run(words);
    let memory = &serde_json::from_slice::<Value>(&run.expect("exited", 0).stdout).unwrap()[0];
    assert_eq!(
        (&memory["ram_size"], &memory["health"]["media_normal"]),
        (&(168_u64 << 30).into(), &true.into())
    );
    assert_eq!(
        (&memory["health"]["temperature"], &memory["firmware"]["num_slots"]),
        (&25.into(), &1.into())
    );
    assert_eq!(memory["alert_config"]["dev_over_temperature_crit_alert_threshold"], 85);
    // The console has every message from warnings upward.
    assert!(
        !run.console.to_lowercase().contains("cxl") && !run.console.contains("0000:0d:00"),
        "{}",
        run.console
    );
}

#[test]
fn a_function_reset_repeats_no_nonce_and_leaves_protection_on() {
    let (dram, mut seen) = (DramFile::create(), HashSet::new());
    let guest = Guest::new(&format!("{EXACT} --iommu --driver none --dynamic 1M"));
    let run = guest.option("--dram", dram.path()).converse("vfio_reset", |question, frames| {
        let offset = dram.layout().ciphertext(frames[0].line(0));
        let ciphertext = dram.read(offset, 64);
        match question {
            "ciphertext" => assert!(seen.insert(ciphertext)),
            _ => dram.file().write_all_at(&[!ciphertext[0]], offset as u64).unwrap(),
        }
        Vec::new()
    });
    run.expect("violation", 120);
    assert_eq!(seen.len(), 4);
}

#[test]
fn the_kernel_finds_the_doe_protocols_and_the_cdat_and_lspci_decodes_all() {
    let script = r#"cd /sys/bus/pci/devices/0000:0d:00.0 && echo doe_features/* && toleoctl attest >&2 &&
        od -An -v -tu1 -w999 /sys/bus/cxl/devices/endpoint*/CDAT && "$@" -vvv -s 0d:00.0"#;
    let words =
        ["sh", "-c", script, "sh"].map(String::from).into_iter().chain(toolbox_program("lspci"));
    let text = Guest::new("--driver cxl_pci").run(words).expect("exited", 0).text();
    let [features, table, decoded] = Vec::from_iter(text.splitn(3, '\n'))[..] else {
        panic!("{text}")
    };
    assert_eq!(features.replace("doe_features/", ""), "0001:01 0001:02 1e98:02 doe_discovery");

    let table: Vec<u64> = table.split_whitespace().map(|byte| byte.parse().unwrap()).collect();
    let number =
        |at: usize, size| table[at..][..size].iter().rev().fold(0, |sum, byte| sum << 8 | byte);
    assert_eq!(
        (number(0, 4), table.iter().sum::<u64>() % 256, number(32, 8)),
        (table.len() as u64, 0, 168 << 30)
    );
    let figures =
        [40, 64, 88, 112].map(|at| (table[at + 6], number(at + 8, 8) * number(at + 16, 2)));
    assert_eq!(figures, [(1, 110_000), (2, 110_000), (4, 3320), (5, 3320)]);

    for line in [
        "Power Management version 3",
        "Advanced Error Reporting",
        "GPF Phase 2",
        "FBCap:",
        "DOESta: Busy- IntSta- Error-",
    ] {
        assert!(decoded.contains(line), "{line}\n{decoded}");
    }
    // Only our own DVSEC is unknown to it.
    assert_eq!(decoded.matches("<?>").count(), 1, "{decoded}");
}
