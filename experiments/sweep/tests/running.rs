//! Sweeps of a shell script that takes toleo's arguments.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;
use toleo_sweep::{Case, Error, MAX_CASES, Place, Summary, Sweep};

struct Rig {
    home: TempDir,
    sweep: Sweep,
}

impl Rig {
    fn new(jobs: usize) -> Self {
        let home = tempfile::tempdir().unwrap();
        let sweep = Sweep {
            program: Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/program.sh"),
            output: home.path().join("it's 100% $out"),
            jobs: NonZeroUsize::new(jobs),
            place: Place::Here { prepare: |_| () },
        };
        Self { home, sweep }
    }

    fn try_run(&self, cases: &[Case]) -> Result<Summary, Error> {
        self.sweep.run(cases, &AtomicBool::new(false), &mut Vec::new())
    }

    /// Returns how many passed, failed and were reused.
    fn run(&self, cases: &[Case]) -> (usize, usize, usize) {
        let summary = self.try_run(cases).unwrap();
        (summary.passed, summary.failed.len(), summary.reused)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    fn calls(&self) -> String {
        fs::read_to_string(self.file("calls")).unwrap_or_default()
    }

    /// What a report would read.
    fn results(&self) -> Vec<String> {
        let paths = fs::read_dir(&self.sweep.output).unwrap().map(|entry| entry.unwrap().path());
        let paths = paths.filter(|path| path.extension().is_some_and(|found| found == "json"));
        let mut results: Vec<_> = paths.map(|path| fs::read_to_string(path).unwrap()).collect();
        results.sort();
        results
    }

    fn wait_for(&self, name: &str) -> String {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            match fs::read_to_string(self.file(name)) {
                Ok(text) if text.ends_with('\n') => return text.trim().to_owned(),
                _ => assert!(Instant::now() < deadline, "{name} never came"),
            }
            thread::sleep(Duration::from_millis(10));
        }
    }
}

fn case(label: &str, script: &str) -> Case {
    Case::new(label, ["run", script])
}

fn writes(label: &str, number: u8) -> Case {
    case(label, &format!("printf {number} >\"$stats\""))
}

fn until_exists(file: &str) -> String {
    format!("for _ in $(seq 3000); do test -e {file} && exit; sleep 0.02; done; exit 9")
}

#[test]
fn a_failure_loses_nothing_and_only_it_runs_again() {
    let rig = Rig::new(1);
    let cases =
        [writes("a", 1), case("b", "echo out; echo err >&2; test -e fixed"), writes("c", 3)];
    let mut progress = Vec::new();
    let summary = rig.sweep.run(&cases, &AtomicBool::new(false), &mut progress).unwrap();
    let progress = String::from_utf8(progress).unwrap();
    assert!(
        progress.contains("FAILED  b (exit code 1)") && progress.contains("[3/3 "),
        "{progress}"
    );
    assert!(!summary.all_passed());
    assert_eq!(fs::read_to_string(&summary.failed[0].log).unwrap(), "out\nerr\n");
    assert!(summary.stats[1].to_str().unwrap().ends_with(".failed.json"));

    fs::write(rig.file("fixed"), "").unwrap();
    assert_eq!(rig.run(&cases), (1, 0, 2));
    assert_eq!(rig.run(&cases), (0, 0, 3));
    assert_eq!(rig.calls(), "a\nb\nc\nb\n");
    assert_eq!(rig.results(), ["1", "3", "{}\n"]);
}

#[test]
fn half_written_or_missing_stats_are_no_result() {
    let rig = Rig::new(4);
    let cases = [
        case("killed", "printf '{' >\"$stats\"; kill -KILL $$"),
        case("cut", "printf '{' >\"$stats\""),
        case("silent", "rm \"$stats\""),
        case("too long to start", &"#".repeat(1 << 22)),
    ];
    assert_eq!(rig.run(&cases), (0, 4, 0));
    assert_eq!(rig.results(), [""; 0]);
}

#[test]
fn a_changed_definition_replaces_its_result_and_leaves_the_others() {
    let rig = Rig::new(2);
    assert_eq!(rig.run(&[writes("a", 1), writes("b", 5)]), (2, 0, 0));
    assert_eq!(rig.run(&[writes("a", 2)]), (1, 0, 0));
    assert_eq!(rig.results(), ["2", "5"]);
    assert_eq!(rig.run(&[writes("a", 1), writes("b", 5)]), (0, 0, 2));
    assert_eq!(rig.results(), ["1", "5"]);
}

#[test]
fn a_changed_input_makes_its_case_run_again() {
    let rig = Rig::new(1);
    let cases = [Case { inputs: vec![rig.file("trace")], ..case("a", "cp trace \"$stats\"") }];
    assert!(rig.try_run(&cases).unwrap_err().is_usage());
    for content in ["1", "22"] {
        fs::write(rig.file("trace"), content).unwrap();
        assert_eq!([rig.run(&cases), rig.run(&cases)], [(1, 0, 0), (0, 0, 1)]);
        assert_eq!(rig.results(), [content]);
    }
}

#[test]
fn jobs_run_together_and_no_more_than_asked() {
    let meet = |me: &str, other| case(me, &format!("touch {me}; {}", until_exists(other)));
    assert_eq!(Rig::new(2).run(&[meet("a", "b"), meet("b", "a")]), (2, 0, 0));
    let alone = ["a", "b", "c"].map(|me| case(me, "mkdir busy && sleep 0.1 && rmdir busy"));
    assert_eq!(Rig::new(1).run(&alone), (3, 0, 0));
}

#[test]
fn a_stop_ends_the_children_and_a_rerun_does_the_rest() {
    let (rig, stop) = (Rig::new(1), AtomicBool::new(false));
    let slow = format!("echo $$ >pid; {}", until_exists("go"));
    let cases = [writes("a", 1), case("b", &slow), writes("c", 3)];
    let (summary, pid) = thread::scope(|scope| {
        let sweep = scope.spawn(|| rig.sweep.run(&cases, &stop, &mut Vec::new()).unwrap());
        let pid = rig.wait_for("pid");
        stop.store(true, Ordering::Relaxed);
        (sweep.join().unwrap(), pid)
    });
    assert_eq!((summary.passed, summary.failed.len(), summary.unfinished), (1, 0, 2));
    assert!(!Path::new("/proc").join(pid).exists());
    assert_eq!(rig.results(), ["1"]);

    fs::write(rig.file("go"), "").unwrap();
    assert_eq!(rig.run(&cases), (2, 0, 1));
}

#[test]
fn a_second_sweep_is_refused_while_the_first_has_the_folder() {
    let rig = Rig::new(1);
    thread::scope(|scope| {
        let first = scope.spawn(|| rig.run(&[case("a", &until_exists("go"))]));
        rig.wait_for("calls");
        let refusal = rig.try_run(&[writes("a", 2)]).unwrap_err().to_string();
        fs::write(rig.file("go"), "").unwrap();
        assert!(refusal.contains("another sweep"), "{refusal}");
        assert_eq!(first.join().unwrap(), (1, 0, 0));
    });
}

#[test]
fn labels_stay_text_and_keep_their_files_apart() {
    let (rig, long) = (Rig::new(1), "𐐀".repeat(250));
    let labels = ["../up", "a/b", "a b", "A b", "-rf", ".", "$(touch ran) '\"%j", &long];
    assert_eq!(rig.run(&labels.map(|label| case(label, ":"))), (labels.len(), 0, 0));
    assert_eq!(rig.calls().lines().collect::<Vec<_>>(), labels);
    assert_eq!(rig.results().len(), labels.len());
    assert_eq!(fs::read_dir(rig.home.path()).unwrap().count(), 2, "only calls and the folder");
}

#[test]
fn a_plan_or_a_refusal_changes_nothing() {
    let rig = Rig::new(1);
    let many = (0..=MAX_CASES).map(|index| case(&index.to_string(), ":")).collect();
    let twice = vec![writes("a", 1), writes("a", 2)];
    for cases in [vec![], many, twice, vec![case("a\nb", ":")], vec![case("a", "\0")]] {
        assert!(rig.try_run(&cases).unwrap_err().is_usage());
    }
    let cases = [case("a", "true"), case("b", "exit 0")];
    assert_eq!(rig.sweep.plan(&cases[..1]).unwrap(), "todo\ta\trun true\n");
    assert!(!rig.sweep.output.exists());
    rig.run(&cases[..1]);
    assert_eq!(rig.sweep.plan(&cases).unwrap(), "done\ta\trun true\ntodo\tb\trun 'exit 0'\n");
}
