//! The numbers, and which runs they cover.

use serde_json::{Value, json};
use toleo_report::comparison;

use crate::sample::{Folder, stats, timed, with};

fn ours(runs: &[Value], figure: &str) -> Option<String> {
    let rows = comparison(&Folder::of(runs).runs()).rows;
    let row = rows.iter().find(|row| row.figure == figure).unwrap();
    row.ours.map(|ours| row.unit.show(ours))
}

#[test]
fn every_figure_of_a_run_is_as_worked_out_on_paper() {
    // An entry has 12 + 56 / 10 + 216 / 100 = 19.76 bytes on average.
    let expected = "\
Figure                            Basis          Ours      Paper     Median  Geometric
Flat pages                        counted         89%        92%        89%        89%
Uneven pages                      counted         10%       7.5%        10%        10%
Full pages                        counted          1%      0.32%         1%         1%
Data to version ratio             counted       207:1      240:1      207:1      207:1
Device use for each TB            counted     4.94 GB    4.27 GB    4.94 GB    4.94 GB
Version cache hits                counted         90%        98%        90%        90%
MAC cache hits                    counted         75%        67%        75%        75%
Traffic that is for freshness     modelled       0.8%         1%       0.8%       0.8%
Read latency added by decryption  modelled        20%      18.6%        20%        20%
Read latency added by integrity   modelled        30%      36.9%        30%        30%
Read latency added by freshness   modelled      12.5%   under 5%      12.5%      12.5%
Read latency of InvisiMem         modelled         2x       2.1x         2x         2x
Overhead of CI                    modelled        20%        18%        20%        20%
Overhead that Toleo adds to CI    modelled       2.5%    1 to 2%       2.5%       2.5%
Overhead of InvisiMem             modelled        30%        29%        30%        30%
";
    assert_eq!(comparison(&Folder::of(&[stats("a", 10)]).runs()).to_string(), expected);
}

#[test]
fn each_workload_has_one_weight_whatever_its_size_and_seeds() {
    let small = with(stats("b", 0), json!({"pages": {"flat": 5, "uneven": 5, "full": 0}}));
    let runs = [stats("a seed=1", 0), stats("a seed=2", 20), stats("a", 10), small];
    assert_eq!(ours(&runs, "Uneven pages").unwrap(), "30%");
    // 4096 over the mean of 19.76 and 40 bytes, where the mean of the ratios is 155.
    assert_eq!(ours(&runs, "Data to version ratio").unwrap(), "137:1");
}

#[test]
fn failures_never_count_and_variants_only_when_alone() {
    let failed = with(stats("bad", 50), json!({"exit_code": 3}));
    let unlabelled = with(stats("", 20), json!({"label": null}));
    let runs = [failed, stats("a/hook-off", 40), stats("a", 10), unlabelled];
    assert_eq!(ours(&runs, "Uneven pages").unwrap(), "15%");
    assert_eq!(ours(&runs[..2], "Uneven pages").unwrap(), "40%");
    assert_eq!(ours(&runs[..1], "Uneven pages"), None);

    let rows = Folder::of(&runs).report().rows();
    let found: Vec<_> = rows.iter().map(|row| (&*row["name"], &*row["in_means"])).collect();
    let command = "/bin/work --size 'a lot'";
    assert_eq!(
        found,
        [(command, "true"), ("a", "true"), ("a/hook-off", "false"), ("bad", "false")]
    );
}

#[test]
fn the_region_is_preferred() {
    let region = json!({"region": {
        "seconds": 2.5,
        "pages": {"flat": 1, "uneven": 2, "full": 1},
        "requests": {"read": 7},
        "engine": {"mac_hits": 1, "mac_misses": 4},
    }});
    let row = &Folder::of(&[with(stats("a", 10), region)]).report().rows()[0];
    for (column, expected) in [
        ("scope", "region"),
        ("seconds_counted", "2.5"),
        ("device_bytes_counted", "376"),
        ("read_requests_counted", "7"),
        ("mac_hit_percent_counted", "20"),
        ("version_hit_percent_counted", ""),
    ] {
        assert_eq!(row[column], expected, "{column}");
    }
}

#[test]
fn device_use_is_the_whole_runs_peak() {
    let pages =
        |flat: u64, uneven: u64, full: u64| json!({"flat": flat, "uneven": uneven, "full": full});
    // All was freed before the end. The peaks of the two formats came one after the other.
    let run = json!({
        "schema": 1, "outcome": "exited", "exit_code": 0, "pages": pages(1000, 0, 0),
        "peak": {"uneven": 500, "full": 100, "dynamic_bytes": 28_000},
        "timeline": [pages(0, 100, 0), pages(900, 0, 100), pages(1000, 0, 0)],
    });
    let marked = with(run.clone(), json!({"region": {"pages": pages(10, 0, 0)}}));
    let sampled = with(run.clone(), json!({"peak": null}));
    for (run, at_end, peak, per_tb) in [
        (run, "12000", "40000", "10"),
        (marked, "120", "40000", "10"),
        (sampled, "12000", "33600", "8.4"),
    ] {
        let runs = [run];
        assert_eq!(ours(&runs, "Device use for each TB").unwrap(), format!("{per_tb} GB"));
        let folder = Folder::of(&runs).report();
        let columns =
            ["device_bytes", "device_gb_per_tb", "peak_device_bytes", "peak_device_gb_per_tb"];
        let row = &folder.rows()[0];
        assert_eq!(
            columns.map(|name| &row[&format!("{name}_counted")]),
            [at_end, "3", peak, per_tb]
        );
        assert!(folder.read("svg/device.svg").contains(&format!("\n{per_tb} GB\n")));
    }
}

#[test]
fn a_mode_without_versions_adds_nothing_to_their_means() {
    let ci = json!({"config": {"mode": "ci"}, "pages": {"flat": 0, "uneven": 0, "full": 0}});
    let runs = [stats("a", 10), with(stats("b", 50), ci)];
    assert_eq!(ours(&runs, "Flat pages").unwrap(), "89%");
    assert_eq!(ours(&runs, "Version cache hits").unwrap(), "90%");
}

#[test]
fn every_figure_in_the_table_has_a_value_and_a_basis() {
    let run = with(timed("a", "toleo", 1.0, 1.0), json!({"metrics": {}}));
    let folder = Folder::of(&[run]).report();
    let (text, row) = (folder.read("runs.csv"), &folder.rows()[0]);
    let columns: Vec<_> = text.lines().next().unwrap().split(',').collect();
    assert_eq!(columns.len(), row.len(), "no two columns have one name");
    for column in columns.iter().skip_while(|column| **column != "seed").skip(1) {
        assert!(column.ends_with("_counted") || column.ends_with("_modelled"), "{column}");
        let is_absent =
            ["stealth_resets", "violations", "saturated"].iter().any(|it| column.contains(it));
        assert_eq!(row[*column].parse::<f64>().is_err(), is_absent, "{column}");
    }
    assert_eq!(row["toleo_overhead_percent_modelled"], "22.5");
}
