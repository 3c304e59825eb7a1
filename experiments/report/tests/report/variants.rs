//! The comparison that a report opens with, and the times and metrics in the CSV file.

use serde_json::{Value, json};
use toleo_report::{Outputs, write, write_evaluation};

use crate::sample::{Folder, stats, timed, with};

/// The text of each cell in the table of variants, with its small lines after a `|`.
fn table(runs: &[Value]) -> Vec<Vec<String>> {
    let page = Folder::of(runs).report().read("report.html").replace("<small>", "|");
    let table = page.split("id=\"variants\"").nth(1).unwrap().split("</table>").next().unwrap();
    let text = |cell: &str| cell.split('<').filter_map(|it| Some(it.split_once('>')?.1)).collect();
    let cells =
        |row: &str| row.replace("<th", "<td").split("<td").skip(1).map(text).collect::<Vec<_>>();
    table.replace("</thead>", "").split("<tr").skip(1).map(cells).collect()
}

fn column(table: &[Vec<String>], heading: &str) -> Vec<String> {
    let place = table[0].iter().position(|it| it.starts_with(heading)).unwrap();
    table[1..].iter().map(|row| row[place].clone()).collect()
}

#[test]
fn seeds_are_grouped_with_their_spread_and_a_failed_one_is_in_no_mean() {
    let mut pressed = timed("w/mode=toleo seed=2", "toleo", 3.0, 500.0);
    pressed["requests"] = json!({"rekey": 30, "rejected": 4});
    pressed["clock"]["saturated"] = json!(["cxl_toleo"]);
    let table = table(&[
        timed("w/mode=none seed=1", "none", 1.0, 2000.0),
        timed("w/mode=toleo seed=1", "toleo", 2.0, 1000.0),
        pressed,
        with(timed("w/mode=toleo seed=3", "toleo", 99.0, 1.0), json!({"exit_code": 1})),
        timed("x/seed=1,size=2", "ci", 0.25, -1.0),
        timed("x/seed=2,size=2", "ci", 0.75, -1.0),
    ]);
    for (heading, expected) in [
        ("Variant", ["w/mode=none", "w/mode=toleo", "x/size=2"]),
        ("Runs", ["1", "2|and 1 failed", "2"]),
        ("Guest's time|modelled", ["1 s", "2.5 s|2 s to 3 s|2.5x", "500 ms|250 ms to 750 ms"]),
        ("Time under its mode", ["10 s", "30 s|3x", "20 s"]),
        ("ops_per_second|metric", ["2k", "750|500 to 1k|0.375x", "-1"]),
        ("REKEYs", ["0", "15|0 to 30", "0"]),
        ("Rejected", ["0", "2|0 to 4", "0"]),
        ("Saturated", ["", "the link to Toleo", ""]),
    ] {
        assert_eq!(column(&table, heading), expected, "{heading}");
    }
}

#[test]
fn runs_of_one_name_under_other_settings_are_never_averaged() {
    let mut slow = timed("w", "ci", 9.0, 1.0);
    slow["model"]["parameters"] = json!({"aes_cycles": 400});
    let runs = ["none", "ci", "ci"].map(|mode| timed("w", mode, 1.0, 1.0));
    let table = table(&[&runs[..], &[slow]].concat());
    assert_eq!(
        column(&table, "Variant"),
        ["w (mode=none, model=1)", "w (mode=ci, model=1)", "w (mode=ci, model=2)"]
    );
    assert_eq!(column(&table, "Runs"), ["1", "2", "1"]);
}

#[test]
fn the_paper_leads_only_in_an_evaluation() {
    let folder = Folder::of(&[stats("a", 10), stats("b", 20)]);
    let outputs = Outputs { html: Some(folder.file("page.html")), ..Outputs::default() };
    for (write, first) in [(write as fn(&_, &_) -> _, "comparison"), (write_evaluation, "paper")] {
        write(&folder.runs()[..], &outputs).unwrap();
        let page = folder.read("page.html");
        assert!(page.split("<section id=\"").nth(1).unwrap().starts_with(first));
        assert!(["comparison", "paper"].iter().all(|it| page.contains(&format!("id=\"{it}\""))));
    }
}

#[test]
fn bars_are_as_long_as_their_throughput_and_modes_share_a_group() {
    let runs = [("none", 400.0), ("ci", 200.0), ("toleo", 100.0)]
        .map(|(mode, ops)| timed(&format!("kv/pool,mode={mode}"), mode, 1.0, ops));
    let local = timed("kv/local,mode=none", "none", 1.0, 800.0);
    let folder = Folder::of(&[&runs[..], &[local]].concat()).report();
    assert_eq!(folder.rows()[1]["name"], "kv/pool,mode=none");
    for chart in ["throughput", "comparison"] {
        let svg = folder.read(&format!("svg/{chart}.svg"));
        let [none, ci, toleo] = ["#A9B4C2", "#F0A830", "#3B82C4"].map(|colour| {
            let bars = svg.lines().filter(|it| it.starts_with("<rect") && it.contains(colour));
            let mut widths = bars.map(|bar| bar.split('"').nth(5).unwrap().parse::<f64>().unwrap());
            widths.rfind(|&width| width > 1.0).unwrap()
        });
        assert_eq!([ci, toleo].map(|it| (100.0 * it / none).round()), [50.0, 25.0], "{chart}");
    }
    assert_eq!(folder.read("svg/throughput.svg").matches("\npool\n").count(), 1);
}

#[test]
fn the_csv_file_ends_with_times_buses_and_metrics_and_keeps_every_digit() {
    let mut run = timed("a", "toleo", 0.000_000_123_456, 1500.0);
    run["metrics"]["=a, \"b\""] = json!(-1.25e-9);
    run["model"]["modelled"]["merkle"]["saturated"] = json!(["ddr", "cxl_memory"]);
    run["clock"]["saturated"] = json!(["cxl_toleo"]);
    let folder = Folder::of(&[run, with(stats("b", 1), json!({"model": null}))]).report();
    let rows = folder.rows();
    for (column, expected) in [
        ("ci_seconds_modelled", "20"),
        ("ci_seconds_error_modelled", "0.2"),
        ("merkle_saturated_modelled", "ddr cxl_memory"),
        ("toleo_saturated_modelled", ""),
        ("clock_seconds_modelled", "1.23456e-7"),
        ("clock_run_seconds_modelled", "100"),
        ("clock_memory_seconds_modelled", "30"),
        ("clock_saturated_modelled", "cxl_toleo"),
        ("metric_ops_per_second", "1500"),
        ("metric_=a, \"b\"", "-1.25e-9"),
    ] {
        assert_eq!([&rows[0][column], &rows[1][column]], [expected, ""], "{column}");
    }
    let text = folder.read("runs.csv");
    let header = text.lines().next().unwrap();
    assert!(header.contains(",pool_version_hit_percent_counted,none_seconds_modelled,"));
    assert!(header.ends_with(",metric_ops_per_second"));
}

#[test]
fn too_many_metrics_for_the_csv_file_are_refused_and_the_page_says_what_it_leaves_out() {
    let metrics = serde_json::Map::from_iter((0..1025).map(|it| (it.to_string(), json!(1))));
    let folder = Folder::of(&[with(stats("a", 1), json!({"metrics": metrics}))]);
    let mut outputs = Outputs { html: Some(folder.file("page.html")), ..Outputs::default() };
    write(&folder.runs(), &outputs).unwrap();
    assert!(folder.read("page.html").contains("the first 24 metrics"));
    outputs.csv = Some(folder.file("runs.csv"));
    let error = write(&folder.runs(), &outputs).unwrap_err();
    assert!(error.is_usage() && error.to_string().contains("name 1025 metrics"), "{error}");
}
