//! What a sweep asks of Slurm, which scripts play here. `make test-slurm` has a real one.

use toleo_guest_tests::Home;

/// Notes each call with Slurm's variables, and answers from the file of its own name.
const PLAYER: &str = r#"#!/bin/sh
name=${0##*/}
echo "$name" "$@" $(env | grep -E '^(SLURM|SBATCH|SQUEUE|SCANCEL)_' | sort) >>calls
. "./$name.answer"
"#;
const SQUEUE: &str = "--noheader --states=all --format=%F %T --jobs=77";

struct Cluster(Home);

impl Cluster {
    /// Its `sbatch` names the job, and sends the sweep this signal.
    fn new(job: &str, signal: &str) -> Self {
        let this = Self(Home::create());
        ["sbatch", "squeue", "scancel"]
            .iter()
            .for_each(|it| this.0.write(&format!("bin/{it}"), PLAYER));
        this.0.write("trace", "0x1000 W\n");
        this.0.write("grid.toml", "[[workload]]\nname = 'a'\ntrace = 'trace'\n");
        this.answer("sbatch", &format!("echo '{job}'; kill -{signal} $PPID"));
        this.answer("squeue", "[ -e cancelled ] && echo 77 CANCELLED || echo 77 PENDING");
        this.answer("scancel", "touch cancelled");
        this
    }

    fn answer(&self, name: &str, script: &str) {
        self.0.write(&format!("{name}.answer"), script);
    }

    /// Returns the exit code, what the sweep said, and its calls.
    fn sweep(&self, variables: &str, words: &str) -> (i32, String, Vec<String>) {
        self.0.write("calls", "");
        let (code, said) = self.0.shell(&format!(
            r#"unset "${{!SLURM_@}}" "${{!SBATCH_@}}" "${{!SQUEUE_@}}" "${{!SCANCEL_@}}"
            chmod +x bin/*
            PATH=$PWD/bin:$PATH {variables} toleo sweep grid.toml -o out {words} || exit"#
        ));
        (code, said, self.0.read("calls").lines().map(str::to_owned).collect())
    }
}

#[test]
fn a_job_is_watched_and_cancelled_on_the_cluster_that_took_it() {
    for (job, option) in [("77;far", "--clusters=far "), ("77", ""), ("Welcome\n77\nBye", "")] {
        let cluster = Cluster::new(job, "TERM");
        let (code, said, calls) = cluster.sweep("SLURM_CLUSTERS=near,far", "--slurm");
        assert_eq!(code, 143, "{said}");
        assert!(calls[0].ends_with("SLURM_CLUSTERS=near,far"), "{calls:?}");
        assert_eq!(calls[1..], [format!("scancel {option}77"), format!("squeue {option}{SQUEUE}")]);
    }
}

#[test]
fn no_setting_hides_the_job_or_spares_it() {
    let variables = "SBATCH_WAIT=1 SBATCH_ERROR=x SBATCH_QOS=low SQUEUE_USERS=x SCANCEL_STATE=x";
    let words = "--slurm --sbatch-arg=--wait --sbatch-arg=-Q --sbatch-arg=--wait-all-nodes=1";
    let (_, _, calls) = Cluster::new("77", "TERM").sweep(variables, words);
    assert!(calls[0].contains("slurm.log --wait-all-nodes=1 --parsable --array=0-0 "), "{calls:?}");
    assert!(calls[0].contains("/tasks SBATCH_QOS=low SCANCEL_"), "{calls:?}");
    assert!(!calls[1].contains("SCANCEL_") && !calls[2].contains("SQUEUE_"), "{calls:?}");
}

#[test]
fn words_that_would_not_run_the_cases_are_refused() {
    let cluster = Cluster::new("77", "TERM");
    for word in ["--array=1-9", "-a3", "--wrap=true", "--test-only", ":"] {
        let (code, said, calls) = cluster.sweep("", &format!("--slurm --sbatch-arg={word}"));
        assert!(code == 2 && said.contains(&format!("leave {word} out")), "{said}");
        assert_eq!(calls, [""; 0]);
    }
}

#[test]
fn a_failed_scancel_matters_only_if_the_job_goes_on() {
    let cluster = Cluster::new("77;far", "TERM");
    cluster.answer("scancel", "touch cancelled; exit 1");
    assert_eq!(cluster.sweep("", "--slurm").0, 143);

    cluster.answer("squeue", "echo 77 RUNNING");
    let (code, said, _) = cluster.sweep("", "--slurm");
    assert!(code == 125 && said.contains("run 'scancel --clusters=far 77'"), "{said}");
    let (code, said, calls) = cluster.sweep("SLURM_CLUSTERS=near", "");
    assert!(code == 2 && said.contains("run 'scancel --clusters=far 77'"), "{said}");
    assert_eq!(calls, [format!("squeue --clusters=far {SQUEUE}")]);
}

#[test]
fn a_job_keeps_its_folder_until_all_of_its_tasks_have_ended() {
    let cluster = Cluster::new("77", "TERM");
    for (queue, expected) in [
        ("echo 77 COMPLETED; echo 77 SUSPENDED", 2),
        ("echo 77 REQUEUE_HOLD", 2),
        ("echo cannot reach the controller >&2; exit 1", 125),
        ("echo CLUSTER: far; echo 770 RUNNING; echo 77 OUT_OF_MEMORY", 0),
        ("echo Invalid job id specified >&2; exit 1", 0),
    ] {
        cluster.0.write("out/.sweep/job", "77;\n");
        cluster.answer("squeue", queue);
        let (code, said, calls) = cluster.sweep("SLURM_CLUSTERS=far", "");
        assert_eq!((code, calls), (expected, vec![format!("squeue {SQUEUE}")]), "{said}");
    }
}

#[test]
fn a_number_alone_is_looked_for_wherever_the_sweep_may_have_sent_it() {
    let cluster = Cluster::new("77", "TERM");
    cluster.0.write("out/.sweep/job", "77\n");
    for (variables, words, place) in [
        ("", "", "--noheader"),
        ("SLURM_CLUSTERS=far", "", "--noheader"),
        ("SLURM_CLUSTERS=far", "", "--clusters=far"),
        ("SBATCH_CLUSTERS=far", "", "--clusters=far"),
        ("SLURM_CLUSTERS=near", "--slurm --sbatch-arg=--clusters=far", "--clusters=far"),
        ("", "--slurm --sbatch-arg=-M --sbatch-arg=far", "--clusters=far"),
    ] {
        cluster.answer("squeue", &format!("[ $1 != {place} ] || echo 77 RUNNING"));
        let (code, said, _) = cluster.sweep(variables, words);
        assert!(code == 2 && said.contains("still working") && !said.contains("scancel"), "{said}");
    }
}

#[test]
fn a_job_whose_number_was_lost_keeps_the_folder_and_one_that_was_refused_does_not() {
    let cluster = Cluster::new("77", "KILL");
    cluster.answer("sbatch", "exit 1");
    assert_eq!(cluster.sweep("", "--slurm").0, 125);
    cluster.answer("sbatch", "kill -KILL $PPID");
    assert_eq!(cluster.sweep("", "--slurm").0, 137);
    let (code, said, _) = cluster.sweep("", "--slurm");
    assert!(code == 2 && said.contains("squeue --name=toleo-sweep"), "{said}");
}
