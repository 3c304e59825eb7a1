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
