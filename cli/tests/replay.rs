//! `toleo replay`, which needs no guest and no toolbox.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

/// Returns the exit code, the stats and stderr. The trace is both `trace` and standard input.
fn replay(words: &str, trace: &str, model: &[u8]) -> (i32, Value, String) {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("trace"), trace).unwrap();
    fs::write(directory.path().join("model.toml"), model).unwrap();
    let mut toleo = Command::new(env!("CARGO_BIN_EXE_toleo"));
    toleo.arg("replay").args(words.split(' ')).current_dir(&directory);
    let mut child = toleo.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(trace.as_bytes()).ok();
    let output = child.wait_with_output().unwrap();
    assert_eq!(fs::read_to_string(directory.path().join("trace")).unwrap(), trace);
    let stats = fs::read(directory.path().join("stats"))
        .map(|bytes| serde_json::from_slice(&bytes).unwrap());
    (
        output.status.code().unwrap(),
        stats.unwrap_or_default(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

/// One line of each page is written so many times, at addresses beyond the protected range.
fn writes(times: impl IntoIterator<Item = usize>) -> String {
    let page = |(page, times): (u64, usize)| {
        format!("{:#x} W\n", (127 << 40) + (page << 30)).repeat(times)
    };
    (0..).zip(times).map(page).collect()
}

#[test]
fn a_file_and_standard_input_give_the_formats_of_the_rules() {
    for source in ["trace", "-"] {
        let (code, stats, _) = replay(
            &format!("{source} --reset-log2 never --stats stats"),
            &writes([1, 2, 127, 128]),
            b"",
        );
        assert_eq!((code, &stats["pages"]), (0, &json!({"flat": 1, "uneven": 2, "full": 1})));
        assert_eq!(
            (&stats["requests"]["update"], &stats["map"]["full"]),
            (&json!(258), &json!([0, 0, 0, 1]))
        );
    }
}

#[test]
fn a_device_that_is_too_small_gives_123_and_its_figures() {
    let (code, stats, said) =
        replay("trace --dynamic 16K --reset-log2 never --stats stats", &writes([2; 300]), b"");
    assert_eq!(
        (code, &stats["outcome"], &stats["requests"]["rejected"]),
        (123, &json!("device-full"), &json!(8))
    );
    assert!(said.contains("give a larger --dynamic"), "{said}");
}

#[test]
fn a_model_file_changes_the_model_however_it_was_saved() {
    let text = "[Engine]\r\n\r\nAES_cycles = 90\r\n";
    let utf16: Vec<_> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for model in [text.as_bytes(), &utf16] {
        let (_, stats, _) = replay("trace --model model.toml --stats stats", "3 4096\n", model);
        assert_eq!(stats["model"]["modelled"]["ci"]["read_latency_ns"]["decryption"], 40.0);
        assert_eq!(stats["model"]["counted"]["instructions"], 4);
    }
}

#[test]
fn the_model_needs_no_file_wherever_it_stands() {
    for (words, aes_cycles) in [
        ("trace --model --stats stats", 40.0),
        ("--stats stats trace --model", 40.0),
        ("--model trace --stats stats", 40.0),
        ("--stats stats --model -", 40.0),
        ("--model --stats stats -- trace", 40.0),
        ("--model model.toml trace --stats stats", 90.0),
        ("--model=model.toml --stats stats -", 90.0),
    ] {
        let (code, stats, said) = replay(words, "3 4096\n", b"[engine]\naes_cycles = 90");
        let found = &stats["model"]["parameters"]["engine"]["aes_cycles"];
        assert_eq!((code, found), (0, &json!(aes_cycles)), "{words}: {said}");
    }
}

#[test]
fn a_trace_from_above_the_caches_goes_through_the_llc_if_asked() {
    // Three rounds of stores over 32 KiB, each followed by a load of its line.
    let pair = |index: u64| format!("1 {0} W\n1 {0} R\n", index % 512 * 64);
    let trace: String = (0..3 * 512).map(pair).collect();
    for (option, expected) in [
        ("", [0, 1536, 1536]),
        (" --llc 32K", [3072, 512, 0]),
        (" --llc 16K", [3072, 1536, 1536 - 256]),
    ] {
        let (_, stats, said) = replay(&format!("trace --stats stats{option}"), &trace, b"");
        let found = ["accesses", "fills", "write_backs"].map(|key| &stats["engine"][key]);
        assert_eq!(json!(found), json!(expected), "{option}");
        assert_eq!(stats["model"]["counted"]["instructions"], 6144);
        assert_eq!(said.contains("give --llc SIZE"), option.is_empty(), "{said}");
    }
}

#[test]
fn a_read_that_looks_like_a_write_is_pointed_out() {
    for (kind, is_doubtful) in [("P_LOCK_RD", false), ("P_LOCK_WR", true)] {
        let (code, stats, said) = replay("trace --stats stats", &format!("0x40 {kind} 1\n"), b"");
        assert_eq!((code, &stats["engine"]["fills"]), (0, &json!(1)));
        assert_eq!(said.contains(&format!("{kind:?} counts as a read")), is_doubtful, "{said}");
    }
}

#[test]
fn a_trace_with_a_pool_gives_each_tiers_figures() {
    // Pages 0 and 1 are local, and 8 to 11 the pool. Page 1 moves to 8, and 0 and 9 are used again.
    let steps = "P 0\nR 1000\nW 1000\nW 1000\nF 0\nR 0\nB\nR 1040\nR 8000\nW 8000\nW 8000\nF 1000\nE\n\
                 R 9000\nS 9000\nF 9000\nF 9000\nW 9000\nK a000\nF b000\n";
    let pool = format!("toleo-trace 2 1 2000 8000 4000\n{steps}");
    let (_, stats, said) = replay("trace --stats stats", &pool, b"");
    let expected = json!({
        "local": {
            "address": 0, "bytes": 0x2000, "fills": 3, "write_backs": 2, "version_hits": 1,
            "version_misses": 2, "updates": 2, "resets": 2, "rekeys": 0, "pages_in_use": 1,
            "pages": {"flat": 2, "uneven": 0, "full": 0},
        },
        "pool": {
            "address": 0x8000, "bytes": 0x4000, "fills": 2, "write_backs": 3, "version_hits": 0,
            "version_misses": 2, "updates": 3, "resets": 3, "rekeys": 1, "pages_in_use": 2,
            "pages": {"flat": 2, "uneven": 1, "full": 0},
        },
    });
    assert_eq!(stats["tiers"], expected, "{said}");
    assert_eq!(stats["map"]["free"], json!([0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]));
    assert_eq!(stats["region"]["tiers"]["pool"]["write_backs"], 2);

    let share = b"[cxl_memory]\nshare = 1";
    let no_pool = format!("toleo-trace 1 1\n{steps}");
    for (trace, placement, ddr, pool) in [(pool, "address", 64, 192), (no_pool, "share", 0, 256)] {
        let model =
            replay("trace --model model.toml --stats stats", &trace, share).1["model"].take();
        assert_eq!(model["placement"], placement);
        let expected = json!({"ddr": ddr, "cxl_memory": pool, "cxl_toleo": 0});
        assert_eq!(model["modelled"]["none"]["bus_bytes"], expected);
    }
}

#[test]
fn the_manual_shows_every_parameter_with_its_default() {
    let manual = include_str!("../../docs/model.md");
    let shown = manual.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    let parameters = |model: &str| {
        replay("trace --model model.toml --stats stats", "3 4096\n", model.as_bytes()).1["model"]["parameters"].take()
    };
    let defaults = parameters("");
    assert_eq!(parameters(shown), defaults);
    let keys = defaults.as_object().unwrap().values().map(|table| table.as_object().unwrap().len());
    assert_eq!(shown.matches(" = ").count(), keys.sum::<usize>());
}

#[test]
fn wrong_input_is_named_and_changes_nothing() {
    for (words, trace, model, message) in [
        (
            "trace --stats stats",
            "0x40 R\n\n0x80 X\n",
            "",
            "trace:3: expected Ramulator's 'HEX-ADDRESS R|W', but found \"0x80 X\"",
        ),
        ("trace --stats stats", "# nothing\n", "", "has no access in it"),
        ("--model", "", "", "name a trace"),
        ("--model model.toml", "", "", "name a trace"),
        ("trace --llc 1K", "0x40 R\n", "", "16"),
        ("trace --llc 1M", "toleo-trace 1 1\n", "", "leave out --llc"),
        (
            "trace --model model.toml",
            "0x40 R\n",
            "[cxl_memory]\nshare = 1.5",
            "share is 1.5: give 0 to 1",
        ),
        ("missing", "", "", "cannot open the trace missing"),
        ("trace --stats ./trace", "0x40 R\n", "", "names the trace itself"),
        (
            "trace --model model.toml",
            "0x40 R\n",
            "[ddr]\nchannels = 0",
            "ddr.channels is 0: give 1 to",
        ),
        ("trace --model model.toml", "0x40 R\n", "[ddr]\nchanels = 2", "chanels"),
    ] {
        let (code, stats, said) = replay(words, trace, model.as_bytes());
        assert!(code == 2 && stats.is_null() && said.contains(message), "{said}");
    }
}

#[test]
fn a_replay_needs_addresses_only_for_what_it_touches() {
    let limited = |pages: Vec<u64>, options: &str| {
        let directory = TempDir::new().unwrap();
        let lines = pages.iter().map(|page| format!("W {:x}\n", page << 12).repeat(200));
        let trace = format!("toleo-trace 1 1\n{}", String::from_iter(lines));
        fs::write(directory.path().join("trace"), trace).unwrap();
        let script = format!("ulimit -v 1048576; exec \"$0\" replay trace {options}");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_toleo")]).current_dir(&directory);
        let output = shell.output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    for options in ["", "--dynamic 16M", "--dynamic 1T --study"] {
        let (code, said) = limited(vec![0, 1 << 20, toleo_abi::HOST_PAGES - 1], options);
        assert_eq!(code, Some(0), "{options}: {said}");
    }
    let (code, said) = limited((0..400).map(|index| index << 21).collect(), "");
    assert!(code == Some(125) && said.contains("raise 'ulimit -v'"), "{code:?}: {said}");
}
