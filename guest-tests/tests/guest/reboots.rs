//! `--reboots`.

use std::io::{BufRead, BufReader, Write};

use toleo_guest_tests::processes::{open_descriptors, private_kib};
use toleo_guest_tests::{DramFile, Guest};

#[test]
fn five_reboots_each_start_afresh_and_leak_nothing() {
    let dram = DramFile::create();
    let mut guest = Guest::new("--reboots 5 --memory 128M").option("--dram", dram.path());
    let script = r#"cat /sys/class/misc/toleo/rekeys; toleoctl reclaim >/dev/null; read -r word; [ "$word" = stay ] || echo b >/proc/sysrq-trigger"#;
    let mut child = guest.spawn(["sh", "-c", script]);
    let (mut input, mut output) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    // The kernel's first line of code is the same in every boot.
    let boots = ["again", "again", "again", "again", "again", "stay"].map(|word| {
        assert_eq!(output.next().unwrap().unwrap(), "0");
        let ciphertext =
            dram.read(dram.layout().ciphertext(toleo_abi::LineAddr::containing(16 << 20)), 64);
        let sample = (ciphertext, open_descriptors(child.id()), private_kib(child.id()));
        writeln!(input, "{word}").unwrap();
        sample
    });
    assert_eq!(guest.wait(child).expect("exited", 0).count("reboots"), 5);
    assert!(boots.windows(2).all(|pair| pair[0].0 != pair[1].0));
    assert!(boots[5].1 <= boots[0].1 + 2 && boots[5].2 < boots[1].2 + 1024, "{boots:?}");
}
