//! Tests that take minutes each: whole evaluations, and a short soak. `make test-long` runs them,
//! and those of every other module named `long`, so that `make test` stays short enough for CI.

use toleo_guest_tests::{Home, soak};

#[test]
fn the_evaluation_runs_every_workload_and_then_only_what_is_missing() {
    let home = Home::create();
    let eval = || {
        let output =
            home.command("toleo").args(["eval", "--quick", "--jobs", "2"]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    let tables = eval();
    let workloads = "bfs pr sssp sssp-road bsw chain dbg fmi pileup bwa minimap2 minimap2-large llama2 redis memcached sqlite";
    for workload in workloads.split(' ') {
        // Its counts, its costs, and what Toleo adds on each machine.
        let rows = tables.lines().filter(|line| line.split_whitespace().next() == Some(workload));
        assert!(rows.clone().count() >= 3, "{tables}");
        // Only the paper's MPKI may be unknown.
        assert!(
            rows.flat_map(str::split_whitespace).filter(|cell| *cell == "-").count() <= 1,
            "{tables}"
        );
    }
    assert!(home.path().join("toleo-eval-quick/charts/answer.svg").exists());
    // The policies had pressure to answer: REKEYs are the last column but one.
    let row = tables.lines().find(|line| line.starts_with("sqlite/lru ")).unwrap();
    assert_ne!(row.split_whitespace().rev().nth(1), Some("0"), "{tables}");
    assert!(home.path().join("toleo-eval-quick/report.html").exists());
    // No two runs of a guest give the same figures.
    assert_eq!(eval(), tables);
}

/// The figures are the guest's own, so they do not depend on the host's speed.
#[test]
fn the_tiering_evaluation_moves_pages_and_its_program_feels_each_placement_and_mode() {
    let home = Home::create();
    let (code, said) = home.shell("toleo eval --tiering --quick --jobs 2 kv");
    // DAMON samples at random, and in so short a load one of its runs may find nothing.
    assert_eq!(code, i32::from(said.contains("no page moved in kv/damon")), "{said}");
    assert!(said.contains(" 0 failed"), "{said}");
    let [ops, settled, moved, in_pool, resets] = [1, 3, 5, 6, 8].map(|column| {
        let said = &said;
        move |variant: &str| {
            let row = said.lines().rfind(|line| line.starts_with(&format!("kv/{variant} ")));
            row.unwrap().split_whitespace().nth(column).unwrap().parse::<f64>().unwrap()
        }
    });
    for mode in ["none", "ci", "toleo"] {
        let [local, interleaved, pool, balancing] =
            ["local", "interleaved", "pool", "balancing"].map(|it| format!("{it},mode={mode}"));
        assert!(ops(&local) > ops(&interleaved) && ops(&interleaved) > ops(&pool), "{said}");
        assert!(in_pool(&local) == 0.0 && in_pool(&pool) > 90.0 && moved(&pool) == 0.0, "{said}");
        assert!(moved(&balancing) >= 100.0 && settled(&balancing) > settled(&pool), "{said}");
    }
    let by_damon = ["none", "ci", "toleo"].map(|mode| moved(&format!("damon,mode={mode}")));
    assert!(by_damon.iter().sum::<f64>() > 0.0, "{said}");
    assert!(ops("local,mode=none") > ops("local,mode=ci"), "{said}");
    assert!(ops("local,mode=ci") > ops("local,mode=toleo"), "{said}");
    assert!(resets("balancing,mode=toleo") >= 100.0, "{said}");
    assert_eq!(resets("balancing,hook=off,mode=toleo"), 0.0, "{said}");
    assert!(home.read("toleo-tiering-quick/charts/throughput.svg").contains("balancing"));
}

#[test]
fn the_evaluation_takes_a_pool() {
    let (code, said) = Home::create().shell("toleo eval --quick --pool 256M bfs");
    assert!(code == 0 && !said.contains("NaN"), "{said}");
    let share = |label: &str| {
        let row = said.lines().rfind(|line| line.starts_with(&format!("{label}   "))).unwrap();
        row.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap()
    };
    assert!(share("bfs") > 90.0 && share("bfs/local") == 0.0, "{said}");
    assert!(
        (15.0..35.0).contains(&share("bfs/interleave")) && share("bfs/demote") > 25.0,
        "{said}"
    );
}

#[test]
fn a_short_soak_passes() {
    soak::soak(2, 8, |_, sample| {
        assert!(sample.device > 0 && sample.engine > 0 && sample.kernel > 0)
    });
}
