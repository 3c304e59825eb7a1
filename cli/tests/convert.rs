//! `toleo convert`, and the way from a program of one's own to another simulator.

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// A recording with a write-back before any fill, a burst of them, and fills with no count between.
const RECORDING: &str = "toleo-trace 1 1\nP 0\nW 40\nB\nI 10\nR 1000\nR 1040\nF 0\nI 30\nR 2000\n\
                         W 1000\nW 1040\nI 5\nR 3000\nE\n";

/// Runs a script in a folder that has `trace`. Returns its exit code, stdout and stderr.
fn shell(trace: &str, script: &str) -> (i32, String, String) {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("trace"), trace).unwrap();
    let script = format!("toleo() {{ \"$0\" \"$@\"; }}; {script}");
    let mut shell = Command::new("sh");
    shell.args(["-ec", &script, env!("CARGO_BIN_EXE_toleo")]).current_dir(&directory);
    let output = shell.output().unwrap();
    assert_eq!(fs::read_to_string(directory.path().join("trace")).unwrap(), trace);
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

#[test]
fn a_recording_is_written_as_each_simulator_reads_it() {
    for (format, lines) in [
        (
            "dramsim3",
            "0x40 WRITE 0,0x1000 READ 5,0x1040 READ 5,0x2000 READ 20,0x1000 WRITE 20,\
             0x1040 WRITE 20,0x3000 READ 22,",
        ),
        (
            "DRAMsim3 --clocks-per-instruction 2",
            "0x40 WRITE 0,0x1000 READ 20,0x1040 READ 20,0x2000 READ 80,0x1000 WRITE 80,\
             0x1040 WRITE 80,0x3000 READ 90,",
        ),
        ("ramulator-memory", "0x40 W,0x1000 R,0x1040 R,0x2000 R,0x1000 W,0x1040 W,0x3000 R,"),
        (
            "ramulator-load-store",
            "ST 0x40,LD 0x1000,LD 0x1040,LD 0x2000,ST 0x1000,ST 0x1040,LD 0x3000,",
        ),
        // The gaps and the reads add up to the recording's 45 instructions.
        ("ramulator-cpu", "9 4096 64,0 4160,28 8192 4096,4 12288 4160,"),
    ] {
        for way in ["trace", "- - <trace", "trace out; cat out", "trace out.gz; zcat out.gz"] {
            let (code, written, said) =
                shell(RECORDING, &format!("toleo convert --to {format} {way}"));
            assert_eq!((code, written.replace('\n', ",")), (0, lines.into()), "{way}: {said}");
            assert_eq!(said, "toleo: wrote 4 reads and 3 writes\n");
        }
    }
}

#[test]
fn nothing_of_another_simulators_trace_is_lost_or_made_up_without_a_word() {
    let timed = "0x7ffd0040 READ 7\n0x1080 WRITE 90\n";
    assert_eq!(shell(timed, "toleo convert trace --to dramsim3").1, timed);
    let (_, written, said) =
        shell("0x40 R\n0x80 W\n0xc0 W\n", "toleo convert trace --to ramulator-cpu");
    assert_eq!(written, "0 64 128\n0 -1 192\n");
    assert!(said.contains("1 writes found no read") && said.contains("no instructions"), "{said}");
}

#[test]
fn valgrinds_log_of_a_real_program_replays_and_converts() {
    let (code, printed, said) = shell(
        "",
        r"valgrind --tool=lackey --trace-mem=yes --log-file=log true
        sed -n 's/.*guest instrs: *\([0-9,]*\)$/\1/p' log | tr -d ,
        toleo replay -q log --llc 16K --stats /dev/stdout
        toleo convert log --llc 16K --to ramulator-cpu | toleo replay -q - --stats /dev/stdout",
    );
    assert_eq!(code, 0, "{said}");
    let values = serde_json::Deserializer::from_str(&printed).into_iter().map(Result::unwrap);
    let [instructions, direct, converted]: [Value; 3] = Vec::from_iter(values).try_into().unwrap();
    assert_eq!(direct["config"]["format"], "lackey");
    assert_eq!(direct["model"]["counted"]["instructions"], instructions);
    for key in ["fills", "write_backs"] {
        assert!(direct["engine"][key].as_u64() > Some(100));
        assert_eq!(direct["engine"][key], converted["engine"][key]);
    }
}

#[test]
fn wrong_input_is_named() {
    let late = format!("{}0x40 X\n", "0x40 R\n".repeat(5000));
    for (trace, words, code, message) in [
        (RECORDING, "./trace --to dramsim3", 2, "names the trace itself"),
        (RECORDING, "--to dramsim3 >>trace", 2, "names the trace itself"),
        (RECORDING, "no/folder --to dramsim3", 2, "cannot write no/folder"),
        (RECORDING, "/dev/full --to dramsim3", 125, "cannot write /dev/full: No space"),
        (RECORDING, "--to dramsim3 --llc 1M", 2, "leave out --llc"),
        (RECORDING, "--to ramulator-cpu --clocks-per-instruction 1", 2, "only DRAMsim3's"),
        (RECORDING, "--to dramsim3 --clocks-per-instruction NaN", 2, "0 to 1000"),
        ("==7== Lackey, an example Valgrind tool\n", "--to dramsim3", 2, "--trace-mem=yes"),
        (" L 40,8\n", "--to dramsim3", 0, "give --llc SIZE"),
        (&late, "out --to dramsim3", 2, "out is incomplete: trace:5001: expected"),
    ] {
        let (found, _, said) = shell(trace, &format!("toleo convert trace {words}"));
        assert!(found == code && said.contains(message), "{words}: {found}: {said}");
    }
}
