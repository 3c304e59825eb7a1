//! What only a guest can show, in two boots.

use std::fs::File;
use std::os::unix::fs::FileExt;

use serde_json::{Value, json};
use toleo_abi::LineAddr;
use toleo_engine::{DramLayout, MemoryMap};
use toleo_guest_tests::Home;

use crate::json::{self, assert_keys, assert_values};
use crate::released::{self, RUN, expect};

const RAM: u64 = 256 << 20;
const DRAM_HEADER: &[u8; 24] = b"TOLEODRM\x01\0\0\0\0\0\0\0\0\0\0\x10\0\0\0\0";

const COUNTERS: &str = "capacity dynamic_limit dynamic_peak dynamic_size dynamic_used engine \
    pages_flat pages_full pages_uneven pressure_events protected_bytes reads rejected rekeys \
    reset_log2 resets stealth_resets takeovers updates uv_updates";
const TEXTS: &str = "available_policies firmware_version user_policy";
const SETTINGS: &str = "free_hook policy watermark_high watermark_low";

/// Each line of its output is a name, a colon and an answer.
const SCRIPT: &str = r#"
toleoctl mark begin
seq 20000 | shuf >/dev/null
echo "mark: $(toleoctl --json mark end)"
echo "ioctls: $(perl ioctls.pl)"
echo "default: $(toleoctl --json)"
echo "status: $(toleoctl status --json)"
echo "watch: $(toleoctl --json watch --interval 0.1 --count 1)"
echo "pages: $(toleoctl --json pages 1)"
echo "reclaim: $(toleoctl --json reclaim --bytes 100)"
echo "choice: $(toleoctl --json policy oldest)"
toleoctl policy none 2>/dev/null; failed=$?
toleoctl --no-such 2>/dev/null; wrong=$?
toleoctl --version >/dev/null; echo "codes: $? $failed $wrong"
cd /sys/class/misc/toleo
stat -c '%n mode: %a' *
grep -s '' * | sed 's/:/ text: /'
exit 7
"#;

/// CLAIM, PRESSURE, LIST, FORMAT, REKEY, and a number that is none.
const IOCTLS: &str = r#"
open(my $device, "<", "/dev/toleo") or die $!;
sub call { my $result = ioctl($device, $_[0], $_[1]); defined $result ? $result + 0 : -$! }
my ($none, $pressure, $record) = (0, "\xff" x 24, "\0" x 16);
my @said = (call(0xbf00, $none), call(0x8018bf01, $pressure), (unpack "Q3", $pressure)[1, 2]);
push @said, call(0x4018bf02, my $list = pack "QPQ", 0, $record, 1);
my $page = unpack "Q", $record;
push @said, $page % 4096 == 1 || $page % 4096 == 2 ? "upgraded" : $page;
push @said, call(0x4008bf03, my $frame = pack "Q", 0);
push @said, call(0x4010bf04, my $frames = pack "QQ", $page >> 12, 1), call(0xbf7f, $none);
print "@said";
"#;

#[test]
fn a_run_keeps_its_stats_files_and_driver() {
    let home = released::home();
    home.write("script.sh", SCRIPT);
    home.write("ioctls.pl", IOCTLS);
    home.write("dram", DRAM_HEADER);
    let options = "--memory 256M --llc 256K --seed 1 --label shuffle --model --verify --quiet \
        --stats now.json --dram dram --record trace --timeout 900";
    let said = expect(&home, 7, &format!("toleo run {options} -- sh script.sh"));
    let answer = |name: &str| {
        let found = said.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        found.unwrap_or_else(|| panic!("no {name} in:\n{said}"))
    };

    let (mut then, now) = (json::read(&home, RUN), json::read(&home, "now.json"));
    assert_keys(&then, &now);
    assert!(now["timeline"][0].is_object() && now["map"]["flat"][0].is_u64());
    then["config"]["command"] = json!(["sh", "script.sh"]);
    // The one default that differs: metadata comes beside the data, as in the paper's simulator.
    then["model"]["parameters"]["engine"]["parallel_metadata"] = json!(true);
    let parameters = json!({"parameters": then["model"]["parameters"]});
    let ending = json!({"schema": 1, "outcome": "exited", "exit_code": 7, "model": parameters});
    assert_values(&ending, &now);
    assert_values(&then["config"], &now["config"]);

    assert_eq!(answer("ioctls"), "0 0 100215903600 0 1 upgraded 0 0 -25");
    check_sysfs(&answer);
    check_toleoctl(&answer);
    check_dram(&File::open(home.path().join("dram")).unwrap());
    let trace = home.read("trace");
    let mut lines = trace.lines();
    assert_eq!(lines.next(), Some("toleo-trace 1 1"));
    assert_eq!(lines.find(|line| !line.starts_with(|c| "RWPFKSIBE".contains(c))), None);
}

fn check_sysfs<'a>(answer: &impl Fn(&str) -> &'a str) {
    for (names, mode) in [(COUNTERS, "444"), (TEXTS, "444"), (SETTINGS, "644")] {
        for name in names.split(' ') {
            assert_eq!(answer(&format!("{name} mode")), mode, "{name}");
        }
    }
    let text = |name: &str| answer(&format!("{name} text"));
    COUNTERS.split(' ').for_each(|name| assert!(text(name).parse::<u64>().is_ok(), "{name}"));
    assert_eq!(SETTINGS.split(' ').map(text).collect::<Vec<_>>(), ["1", "oldest", "80", "60"]);
    assert_eq!(["capacity", "reset_log2", "user_policy"].map(text), ["180388626432", "20", "none"]);
    for policy in ["lru", "oldest", "largest"] {
        assert!(text("available_policies").split(' ').any(|it| it == policy), "{policy}");
    }
}

fn check_toleoctl<'a>(answer: &impl Fn(&str) -> &'a str) {
    let numbers = |names: &str| names.split_whitespace().map(|it| (it, 0)).collect::<Value>();
    let policy = json!({"available_policies": [""], "policy": "", "user_policy": ""});
    let status = numbers(&format!("{COUNTERS} free_hook watermark_high watermark_low"));
    let watch = "pages_flat pages_uneven pages_full dynamic_used updates resets rekeys rejected";
    for (name, then) in [
        ("mark", &json!({})),
        ("default", &status),
        ("status", &status),
        ("status", &policy),
        ("status", &json!({"firmware_version": ""})),
        ("watch", &numbers(watch)),
        ("watch", &json!({"seconds": 0.0})),
        ("pages", &numbers("pid flat uneven full")),
        ("reclaim", &numbers("pages bytes")),
        ("choice", &policy),
    ] {
        assert_keys(then, &answer(name).parse().unwrap());
    }
    assert_eq!(answer("codes"), "0 1 2");
}

/// A line has a MAC exactly if it has ciphertext, and a page has one upper version of 37 bits.
fn check_dram(file: &File) {
    let read = |offset, length| {
        let mut bytes = vec![0; length];
        file.read_exact_at(&mut bytes, offset).map(|()| bytes).unwrap()
    };
    assert_eq!(read(0, 4096), [DRAM_HEADER.as_slice(), &[0; 4072]].concat());
    assert_eq!(file.metadata().unwrap().len(), 4096 + RAM + RAM / 8);
    let (mut written, mut raised) = (0, 0);
    let is_set = |bytes: &[u8]| bytes.iter().any(|&byte| byte != 0);
    for frame in (0..RAM / 4096).step_by(7) {
        let (lines, blocks) =
            (read(4096 + frame * 4096, 4096), read(4096 + RAM + frame * 512, 512));
        let macs = blocks.chunks(64).flat_map(|block| block[..56].chunks(7));
        assert!(lines.chunks(64).map(is_set).eq(macs.map(is_set)), "frame {frame}");
        assert!(blocks.chunks(64).all(|block| block[56..] == blocks[504..]), "frame {frame}");
        let upper_version = u64::from_le_bytes(blocks[504..].try_into().unwrap());
        assert!(upper_version < 1 << 37, "frame {frame}");
        written += u32::from(is_set(&lines));
        raised += u32::from(upper_version > 0);
    }
    assert!(written > 100 && raised > 0, "{written} written, {raised} raised");
}

#[test]
fn ram_above_the_hole_follows_on_in_the_dram_file() {
    let (layout, line) = (DramLayout(MemoryMap::new(3 << 30)), LineAddr((4 << 30) / 64 + 9));
    assert_eq!(layout.ciphertext(line), 4096 + (2 << 30) + 9 * 64);
    assert_eq!(layout.mac(line), 4096 + (3 << 30) + (2 << 30) / 8 + 64 + 7);
}

#[test]
fn an_attack_on_a_shared_device_keeps_its_code_and_json() {
    let home = Home::create();
    let script = "toleo device --socket socket & ours=$!
        trap 'kill $ours' EXIT
        until [ -S socket ] && [ -s socket.pub ]; do kill -0 $ours; sleep 0.05; done
        toleo top --socket socket --json --interval 0.1 >top & ours=\"$ours $!\"
        toleo run --device socket --llc 256K --inject data --timeout 900 --stats now.json \
            -- sh -c 'seq 20000 | shuf >/dev/null'";
    expect(&home, 120, script);
    let now = json::read(&home, "now.json");
    assert_keys(&json!({"message": "", "injected": {"address": 0}}), &now);
    let config = json!({"inject": "data", "memory": 536_870_912});
    let injected = json!({"used": true});
    assert_values(&json!({"outcome": "violation", "config": config, "injected": injected}), &now);

    let top = home.read("top");
    let mut screens = top.lines().map(|line| line.parse::<Value>().unwrap());
    let screen = screens.find(|screen| screen["hosts"][0].is_object()).expect("top saw the host");
    let requests = json!({"read": 0, "update": 0, "reset": 0, "rekey": 0, "rejected": 0});
    let host = json!({
        "host": 0, "dynamic_bytes": 0, "dynamic_limit": 0,
        "pages": {"flat": 0, "uneven": 0, "full": 0}, "requests": requests, "per_second": requests,
    });
    assert_keys(&json!({"dynamic_size": 0, "share": 0, "hosts": [host]}), &screen);
}
