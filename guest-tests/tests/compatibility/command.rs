//! The command's flags, exit codes and JSON, as far as they need no guest.

use serde_json::json;
use toleo_guest_tests::Home;

use crate::json::{self, assert_keys, assert_values};
use crate::released::expect;

const STORE: &str = "--dynamic=16K --dynamic=1T --reset-log2={0,27,never} --seed=1";
const KERNEL: &str = "--kernel={small,debian} --kernel-tree=tree --kconfig=file --driver-tree=tree";
const PLACEMENT: &str = "--jobs=1 -j1 --slurm --sbatch-arg=--mem=1G";

/// Each subcommand's flags, with values that it took. The shell expands the braces.
const FLAGS: [(&str, &[&str]); 13] = [
    (
        "run",
        &[
            "--mode={toleo,ci,merkle,invisimem,none,empty,off} --memory={128M,128G} --cpus={1,64}
             --llc={16K,1G} --driver={toleo,cxl_pci,none} --dram=file --verify --inject-at=text
             --inject={data,mac,upper-version,swap,replay,replay-reset,replay-free,reset-live}
             --inject=link-{flip,repeat} --share=tree --tty -t --timeout=0.5 --reboots=1
             --stats=file --label=text --model --model=file --record=file --quiet -q
             --device=file --trust=file --qemu=file --qemu-arg=-S --iommu --code-cache={16,1024}
             --append=text --console=file --gdb --gdb=0",
            STORE,
            KERNEL,
        ],
    ),
    ("device", &["--socket=file", STORE]),
    (
        "rack",
        &[
            "--hosts={1,4} --socket=file --memory=1G --cpus=2 --llc=1M --timeout=9 --stats=tree",
            STORE,
        ],
    ),
    ("eval", &["--quick --output=tree -otree --model=file bfs", PLACEMENT, KERNEL]),
    ("replay", &["--model=file --stats=file --label=text --quiet -q file -", STORE]),
    ("top", &["--socket=file --interval=0.5 --count=1 --json"]),
    ("sweep", &["--output=tree -otree --dry-run file", PLACEMENT]),
    ("report", &["--output=file -ofile --csv=file --svg=tree file"]),
    (
        "test",
        &[
            "--mm-selftests=a,b --filter=text -ftext --timeout=9 --junit=file --logs=tree --list file",
            KERNEL,
        ],
    ),
    ("doctor", &["-h"]),
    ("cache", &["--json clean"]),
    ("cache clean", &["--all --json"]),
    ("completions", &["{bash,elvish,fish,powershell,zsh}"]),
];

/// `--help` answers only once the words before it have been accepted.
#[test]
fn every_flag_is_taken_with_its_values() {
    let home = Home::create();
    for file in ["file", "tree/Kbuild", "tree/Kconfig", "tree/rust/kernel/lib.rs"] {
        home.write(file, "");
    }
    let refused = |subcommand: &str, flags: &[&str]| {
        let flags = flags.join(" ").replace('\n', " ");
        let one = format!("toleo {subcommand} $flag --help >/dev/null 2>&1 || echo $flag");
        expect(&home, 0, &format!("for flag in {flags}; do {one}; done"))
    };
    for (subcommand, flags) in FLAGS {
        assert_eq!(refused(subcommand, flags), "", "{subcommand}");
    }
    assert_eq!(refused("run", &["--no-such --mode=x --cpus --verify=1"]).lines().count(), 4);
    assert!(expect(&home, 0, "toleo -V; toleo --version; toleo help").starts_with("toleo "));
}

/// The tests with a guest have the command's own code and 120, and the suite's has 124.
#[test]
fn exit_codes_keep_their_meaning() {
    let home = Home::create();
    home.write("bad", "0x1000 W\nnonsense\n");
    home.write("grid.toml", "[[workload]]\nname = 'a'\ntrace = 'bad'\n");
    expect(&home, 1, "toleo sweep grid.toml -o out");
    expect(&home, 2, "toleo replay bad");
    expect(&home, 2, "toleo run --no-such");
    let full = "printf '0x%d000 W\\n' {1..999} {1..999} | toleo replay - --dynamic 16K";
    let failure = "unset TOLEO_KERNEL_TREE; TOLEO_IMAGES=missing toleo run";
    for (code, outcome, script) in [(123, "device-full", full), (125, "failure", failure)] {
        expect(&home, code, &format!("{script} --stats now.json"));
        let then = json!({"schema": 1, "outcome": outcome, "exit_code": code});
        assert_values(&then, &json::read(&home, "now.json"));
    }
}

#[test]
fn the_cache_keeps_its_json() {
    let home = Home::create();
    home.write("cache/kernel-1/file", "a");
    home.write("cache/kernel-1.lock", "");
    for words in ["", "clean"] {
        expect(&home, 0, &format!("TOLEO_CACHE=$PWD/cache toleo cache {words} --json >now.json"));
        let now = json::read(&home, "now.json");
        assert_keys(&json!({"directory": "", "bytes": 0, "entries": [{"bytes": 0}]}), &now);
        assert_values(&json!({"entries": [{"name": "kernel-1", "in_use": false}]}), &now);
    }
}
