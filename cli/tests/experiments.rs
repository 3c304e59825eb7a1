//! `toleo sweep` and `toleo report` as commands. There are no images, so no guest starts.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

const WORKLOAD: &str = "[[workload]]\nname = '-w <b>'\ncommand = ['true']\n";

fn with_grid(grid: &str) -> TempDir {
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("grid.toml"), grid).unwrap();
    home
}

fn command(home: &Path, words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_toleo"));
    command.args(words.split(' ')).current_dir(home).env("TOLEO_IMAGES", home.join("missing"));
    command
}

/// Returns the exit code, and stdout followed by stderr.
fn toleo(home: &TempDir, words: &str) -> (i32, String) {
    let output = command(home.path(), words).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

#[test]
fn what_run_would_refuse_is_refused_before_anything_starts() {
    for (options, expected) in [
        ("memroy = '1G'", "no option `memroy`"),
        ("help = true", "no option `help`"),
        ("memory = ['1G', '1K']", "invalid value '1K' for '--memory"),
        ("verify = 'yes'", "unexpected value 'yes'"),
        ("mode = ['toleo', 'off']\nverify = true", "have a DRAM image"),
        ("cpus = [1, 2]\nconsole = 'log'", "itself, log: two outputs would be written"),
        ("gdb = 0", "waits for a person"),
    ] {
        let home = with_grid(&format!("[options]\n{options}\n{WORKLOAD}"));
        for words in ["sweep grid.toml -o out", "sweep grid.toml -o out --dry-run"] {
            let (code, text) = toleo(&home, words);
            assert!(code == 2 && text.contains(expected), "{code}: {text}");
            assert!(!home.path().join("out").exists());
        }
    }
}

#[test]
fn a_dry_run_lists_the_cases() {
    let home = with_grid(&format!("options.cpus = [1, 2]\n{WORKLOAD}"));
    let (code, text) = toleo(&home, "sweep grid.toml --output out --slurm --dry-run");
    assert_eq!((code, text.lines().count()), (0, 2));
    assert!(text.starts_with("todo\t-w <b>/cpus=1\trun "), "{text}");
    assert!(!home.path().join("out").exists());
}

#[test]
fn failed_cases_reach_the_exit_code_and_the_report() {
    let home = with_grid(&format!("seeds = [1, 2]\n{WORKLOAD}"));
    for _ in 0..2 {
        let (code, text) = toleo(&home, "sweep grid.toml --output out --jobs 2");
        assert!(code == 1 && text.contains("failed: -w <b> seed=2 (exit code 125)"), "{text}");
    }
    let (code, text) = toleo(&home, "report out --csv out/runs.csv");
    assert!(code == 0 && text.contains("0 passed, 2 failed"), "{text}");
    let read = |name| fs::read_to_string(home.path().join(name)).unwrap();
    assert!(read("report.html").contains("-w &lt;b&gt; seed=1"));
    assert_eq!(read("out/runs.csv").matches(",failure,125,false,").count(), 2);

    assert_eq!(toleo(&home, "report grid.toml").0, 2);
    assert_eq!(toleo(&home, "report out --output /dev/full").0, 125);
}

#[test]
fn ctrl_c_ends_a_sweep_and_frees_its_folder() {
    let home = with_grid(&format!("seeds = {:?}\n{WORKLOAD}", Vec::from_iter(0..2000)));
    for _ in 0..2 {
        let mut sweep = command(home.path(), "sweep grid.toml --output out --jobs 1");
        let mut sweep = sweep.stderr(Stdio::piped()).spawn().unwrap();
        let (mut stderr, mut text) = (BufReader::new(sweep.stderr.take().unwrap()), String::new());
        stderr.read_line(&mut text).unwrap();
        kill_process(Pid::from_child(&sweep), Signal::INT).unwrap();
        stderr.read_to_string(&mut text).unwrap();
        assert_eq!(sweep.wait().unwrap().code(), Some(130), "{text}");
        assert!(text.contains("unfinished; run it again"), "{text}");
    }
}

#[test]
fn slurm_without_sbatch_says_so() {
    let home = with_grid(WORKLOAD);
    let mut sweep = command(home.path(), "sweep grid.toml --output out --slurm");
    let output = sweep.env("PATH", home.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(125));
    assert!(String::from_utf8(output.stderr).unwrap().contains("cannot start sbatch"));
}

#[test]
fn the_tiering_evaluation_refuses_what_would_make_it_meaningless() {
    let home = with_grid("");
    for (words, expected) in [
        ("eval --tiering --clock host", "leave out --clock"),
        ("eval --tiering --pool 256M --pool-as dax", "leave out --pool-as"),
    ] {
        let (code, text) = toleo(&home, words);
        assert!(code == 2 && text.contains(expected), "{code}: {text}");
    }
}
