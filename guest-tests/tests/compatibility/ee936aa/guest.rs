//! What only a guest with a pool can show, in one boot.

use std::fs::File;
use std::os::unix::fs::FileExt;

use serde_json::json;

use crate::json::{self, assert_keys, assert_values};
use crate::released::{self, expect};

const LOCAL: u64 = 512 << 20;
const POOL: u64 = 256 << 20;
const POOL_ADDRESS: u64 = 0x1_1000_0000;

/// Each line of its output is a name, a colon and an answer.
const SCRIPT: &str = r#"
toleoctl mark begin
numactl --membind 1 sh -c 'seq 20000 | shuf >/dev/null'
toleoctl mark end >/dev/null
echo "attest: $(toleoctl --json attest --trust /run/toleo/trust)"
echo "status: $(toleoctl --json status)"
echo "pages: $(toleoctl --json pages 1)"
cd /sys/class/misc/toleo
stat -c '%n mode: %a' hugetlb_hook missed_frees
grep '' hugetlb_hook missed_frees | sed 's/:/ text: /'
"#;

#[test]
fn a_run_with_a_pool_keeps_its_stats_files_and_driver() {
    let home = released::home();
    home.write("script.sh", SCRIPT);
    let options = "--pool 256M --llc 256K --seed 1 --label fixture --model --quiet \
        --stats now.json --dram dram --record trace --timeout 900";
    let said = expect(&home, 0, &format!("toleo run {options} -- sh script.sh"));
    let answer = |name: &str| {
        let found = said.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        found.unwrap_or_else(|| panic!("no {name} in:\n{said}"))
    };

    let (mut then, now) = (json::read(&home, "ee936aa/run.json"), json::read(&home, "now.json"));
    assert_keys(&then, &now);
    then["config"]["command"] = json!(["sh", "script.sh"]);
    assert_values(&then["config"], &now["config"]);
    then["model"]["parameters"].as_object_mut().unwrap().remove("sampling");
    assert_values(&then["model"]["parameters"], &now["model"]["parameters"]);
    assert_values(&json!({"address": POOL_ADDRESS, "bytes": POOL}), &now["tiers"]["pool"]);

    assert_eq!(["hugetlb_hook mode", "missed_frees mode"].map(answer), ["444", "444"]);
    assert!(["kprobe", "disarmed", "none"].contains(&answer("hugetlb_hook text")));
    assert!(answer("missed_frees text").parse::<u64>().is_ok());
    let formats = json!({"flat": 0, "uneven": 0, "full": 0});
    let measurements = json!({"firmware": "", "firmware_version": ""});
    for (name, then) in [
        ("attest", json!({"identity": "", "subject": "", "root": "", "chain_digest": ""})),
        ("attest", json!({"measurements": measurements})),
        ("status", json!({"hugetlb_hook": "", "missed_frees": 0})),
        ("pages", json!({"tiers": {"local": formats, "pool": formats}})),
    ] {
        assert_keys(&then, &answer(name).parse().unwrap());
    }

    check_dram(&File::open(home.path().join("dram")).unwrap());
    let trace = home.read("trace");
    assert_eq!(trace.lines().next(), home.read("ee936aa/run.trace").lines().next());
    assert_eq!(trace.lines().skip(1).find(|it| !it.starts_with(|c| "RWPFKSIBE".contains(c))), None);
}

/// In each tier, a line has a MAC exactly if it has ciphertext.
fn check_dram(file: &File) {
    let read = |offset, length| {
        let mut bytes = vec![0; length];
        file.read_exact_at(&mut bytes, offset).map(|()| bytes).unwrap()
    };
    let words = [2, LOCAL, POOL, POOL_ADDRESS].map(u64::to_le_bytes).concat();
    assert_eq!(read(0, 4096), [b"TOLEODRM".as_slice(), &words, &[0; 4056]].concat());
    assert_eq!(file.metadata().unwrap().len(), 4096 + (LOCAL + POOL) / 8 * 9);
    let is_set = |bytes: &[u8]| bytes.iter().any(|&byte| byte != 0);
    for (start, size) in [(4096, LOCAL), (4096 + LOCAL / 8 * 9, POOL)] {
        let mut written = 0;
        for frame in (0..size / 4096).step_by(7) {
            let lines = read(start + frame * 4096, 4096);
            let blocks = read(start + size + frame * 512, 512);
            let macs = blocks.chunks(64).flat_map(|block| block[..56].chunks(7));
            assert!(lines.chunks(64).map(is_set).eq(macs.map(is_set)), "{start}: frame {frame}");
            written += u32::from(is_set(&lines));
        }
        assert!(written > 0, "nothing was written from offset {start} on");
    }
}
