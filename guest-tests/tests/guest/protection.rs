//! What the DRAM file holds, what trips the kill switch, and what must not.

use std::os::unix::fs::FileExt;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use toleo_abi::{PAGE_SIZE, Pfn};
use toleo_guest_tests::{DramFile, Guest, MARKER, Run};

use crate::EXACT;

/// Runs a scenario in a small guest. Returns the frames that it last named too.
fn observe(
    options: &str,
    scenario: &str,
    mut act: impl FnMut(&DramFile, &str, &[Pfn]),
) -> (Run, Vec<Pfn>, DramFile) {
    let (dram, mut named) = (DramFile::create(), Vec::new());
    let guest =
        Guest::new(&format!("{EXACT} --memory 256M {options}")).option("--dram", dram.path());
    let run = guest.converse(scenario, |question, frames| {
        act(&dram, question, frames);
        named = frames.to_vec();
        Vec::new()
    });
    (run, named, dram)
}

/// Checks that the kill switch stopped the scenario for `cause`, and returns the address it named.
fn violation(run: &Run, cause: &str) -> u64 {
    run.expect("violation", 120);
    assert!(run.stderr.contains(cause) && !run.text().contains("ok 1"), "{}", run.stderr);
    let (_, address) = run.stderr.split_once("physical address 0x").unwrap();
    u64::from_str_radix(address.split(':').next().unwrap(), 16).unwrap()
}

#[test]
fn dram_holds_no_plaintext_and_decrypts_to_guest_ram() {
    expect_secrets_kept("--verify", "leave_secrets");
}

#[test]
fn the_pools_dram_holds_no_plaintext_either() {
    assert!(
        expect_secrets_kept("--verify --pool 256M", "in_pool leave_secrets").address() > 4 << 30
    );
}

/// Returns the lowest frame that had a secret.
fn expect_secrets_kept(options: &str, scenarios: &str) -> Pfn {
    let (run, secrets, dram) = observe(options, scenarios, |_, _, _| ());
    run.expect("exited", 0);
    let (layout, bytes) = (dram.layout(), std::fs::read(dram.path()).unwrap());

    // Chance alone puts the marker in one word of 2^32.
    let marked = bytes.chunks(8).filter(|word| word[4..] == MARKER.to_le_bytes()).count();
    assert!(marked < 3, "{marked} words of plaintext");
    assert!(!bytes.windows(13).any(|text| text == b"Linux version"));
    assert!(secrets.iter().all(|pfn| {
        bytes[layout.ciphertext(pfn.line(0))..][..PAGE_SIZE].chunks(64).all(|line| line != [0; 64])
    }));

    run.expect_verified(secrets.len() as u64 * 64 + (16 << 20) / 64);
    let differing = run.stats["verify"]["differing_frames"].as_array().unwrap();
    assert!(differing.len() < 4096, "the list of frames is cut short");
    assert!(secrets.iter().all(|pfn| !differing.contains(&pfn.0.into())));
    // A load's fill would mend a lost write-back before the end, and count it here.
    assert!(run.count("engine.unseen_writes") < 20_000, "{}", run.stderr);
    secrets.into_iter().min().unwrap()
}

/// Saves the data, MACs and upper versions of the scenario's pages, and may put them back.
fn roll_back_pages(restore: bool) -> (Run, Vec<Pfn>) {
    let mut saved = Vec::new();
    let (run, frames, _) = observe("", "rollback", |dram, question, frames| {
        if question == "save" {
            let layout = dram.layout();
            let parts = frames.iter().flat_map(|pfn| {
                [(layout.ciphertext(pfn.line(0)), PAGE_SIZE), (layout.mac_block(pfn.line(0)), 512)]
            });
            saved = parts.map(|(offset, length)| (offset, dram.read(offset, length))).collect();
        } else if restore {
            saved.iter().for_each(|(offset, bytes)| {
                dram.file().write_all_at(bytes, *offset as u64).unwrap()
            });
        }
    });
    (run, frames)
}

#[test]
fn replayed_pages_trip_the_kill_switch_at_their_first_load() {
    let (run, frames) = roll_back_pages(true);
    assert_eq!(violation(&run, "replayed"), frames[0].address());
    roll_back_pages(false).0.expect("exited", 0);
}

#[test]
fn rolling_the_whole_file_back_trips_it() {
    let mut saved = Vec::new();
    let (run, ..) = observe("", "rollback", |dram, question, _| match question {
        "save" => saved = std::fs::read(dram.path()).unwrap(),
        _ => dram.file().write_all_at(&saved, 0).unwrap(),
    });
    violation(&run, "replayed");
}

#[test]
fn cutting_the_file_short_trips_it() {
    let (run, ..) = observe("", "rollback", |dram, _, _| dram.file().set_len(0).unwrap());
    assert!(run.expect("violation", 120).stderr.contains("cut short"));
}

#[test]
fn changed_code_trips_it_before_it_runs() {
    let (run, frames, _) = observe("", "tampered_code", |dram, _, frames| {
        let offset = dram.layout().ciphertext(frames[0].line(0));
        dram.file().write_all_at(&[dram.read(offset, 1)[0] ^ 1], offset as u64).unwrap();
    });
    assert_eq!(violation(&run, "MAC does not verify"), frames[0].address());
}

#[test]
fn loading_a_freed_frame_trips_it() {
    let (run, frames, _) = observe("", "load_freed", |_, _, _| ());
    assert_eq!(violation(&run, "was freed"), frames[0].address());
}

#[test]
fn the_kernel_may_load_one_word_of_a_freed_frame_and_no_second() {
    let (run, ..) = observe("", "copy_freed:1", |_, _, _| ());
    assert!(run.expect("exited", 0).count("engine.freed_word_loads") >= 2);
    let (run, frames, _) = observe("", "copy_freed:2", |_, _, _| ());
    assert_eq!(violation(&run, "was freed"), frames[0].address() + 8);
}

#[test]
fn a_large_host_file_comes_in_by_dma_unharmed() {
    // Larger than the guest's memory, so the page cache turns over.
    let mut content = vec![0; 300 << 20];
    Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut content);
    let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    std::fs::write(&file, content).unwrap();
    let expected = std::process::Command::new("md5sum").arg(file.path()).output().unwrap().stdout;

    // The kernel clears each page before virtiofs fills it. A short read ahead would arrive while
    // those lines' write-backs are still queued, and go to DRAM with them, uncounted.
    let script = r#"echo 4096 | tee /sys/class/bdi/*/read_ahead_kb >/dev/null; md5sum "$0""#;
    for files in ["9p", "virtiofs"] {
        let options = format!("--files {files} --cpus 2 --memory 256M --llc 64K --reset-log2 8");
        let run =
            Guest::new(&options).run(["sh".as_ref(), "-ec".as_ref(), script.as_ref(), file.path()]);
        assert_eq!(run.expect("exited", 0).stdout, expected);
        assert!(
            run.count("engine.unseen_writes") > (300 << 20) / 64 / 4
                && run.count("engine.stealth_resets") > 100,
            "{}",
            run.stats
        );
    }
}

#[test]
fn memory_above_four_gib_is_protected_too() {
    let (dram, mut highest) = (DramFile::create(), Pfn(0));
    let guest = Guest::new(&format!("{EXACT} --memory 3G")).option("--dram", dram.path());
    let run = guest.converse("munmap", |_, frames| {
        highest = highest.max(*frames.iter().max().unwrap());
        dram.upper_versions(frames.iter().copied())
    });
    run.expect("exited", 0);
    assert!(highest.address() > 4 << 30);
}

#[test]
fn protection_starts_however_the_kernel_idles_and_offers_no_nested_guest() {
    for options in ["--append idle=poll --cpus 2", "--append idle=halt", "--append nohz=off"] {
        let run = Guest::new(options).shell("! grep -qwE 'svm|vmx' /proc/cpuinfo");
        assert!(run.expect("exited", 0).count("requests.update") > 0);
    }
}
