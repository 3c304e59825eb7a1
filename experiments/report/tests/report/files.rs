//! Inputs that are incomplete, odd or wrong, and outputs that must not be written.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Value, json};
use toleo_report::{Outputs, comparison, load, write};

use crate::sample::{Folder, stats, timed, with};

/// The JSON pointers of all keys, also of those in the first item of each list.
fn pointers(value: &Value, at: &str) -> Vec<String> {
    let below = |(key, value)| {
        let pointer = format!("{at}/{key}");
        [pointers(value, &pointer), vec![pointer]].concat()
    };
    match value {
        Value::Object(keys) => keys.iter().flat_map(below).collect(),
        Value::Array(items) => pointers(&items[0], &format!("{at}/0")),
        _ => Vec::new(),
    }
}

#[test]
fn any_optional_key_may_be_absent_null_zero_or_huge() {
    let mut whole = timed("a", "toleo", 1.0, 1.0);
    whole["map"] = json!({"frames_per_cell": 4, "flat": [1, 2], "uneven": [1], "full": [9, 0, 1], "free": [2]});
    whole["tiers"]["pool"]["address"] = json!(32 << 10);
    whole["unprotected"] = json!([{"name": "dimm", "bytes": 4096}]);
    whole["timeline"].as_array_mut().unwrap().truncate(1);
    whole["region"] = json!({"seconds": 1.0, "pages": whole["pages"], "engine": whole["engine"]});
    for pointer in pointers(&whole, "") {
        let (parent, key) = pointer.rsplit_once('/').unwrap();
        if ["schema", "outcome", "exit_code"].contains(&key) {
            continue;
        }
        let mut values = vec![Value::Null];
        match whole.pointer(&pointer).unwrap() {
            number if number.is_u64() => values.extend([json!(0), json!(u64::MAX)]),
            number if number.is_f64() => values.extend([0.0, -1.0, 1e-320, 1e308].map(Value::from)),
            Value::Array(_) => values.push(json!([])),
            _ => {}
        }
        let mut runs = vec![whole.clone(); values.len() + 1];
        runs[values.len()].pointer_mut(parent).unwrap().as_object_mut().unwrap().remove(key);
        for (run, value) in runs.iter_mut().zip(values) {
            *run.pointer_mut(&pointer).unwrap() = value;
        }
        let folder = Folder::of(&runs).report();
        let text = folder.read("report.html") + &folder.read("runs.csv");
        // Both name their inputs, whose random directory may spell anything.
        let text = text.replace(folder.0.path().to_str().unwrap(), "");
        assert!(!text.contains("NaN") && !text.contains("inf"), "{pointer}");
    }
}

#[test]
fn a_run_with_nothing_has_a_name_and_no_chart() {
    let bare = json!({"schema": 1, "outcome": "exited", "exit_code": 0});
    let replay = with(bare.clone(), json!({"config": {"trace": "traces/t.txt"}}));
    let folder = Folder::of(&[bare, replay.clone(), replay]).report();
    let names: Vec<_> = folder.rows().iter().map(|row| row["name"].clone()).collect();
    assert_eq!(names, ["0", "traces/t.txt (1)", "traces/t.txt (2)"]);
    assert!(!folder.read("report.html").contains("<svg"));
}

#[test]
fn runs_with_one_name_and_one_file_name_are_told_apart_by_their_paths() {
    let folders = [Folder::of(&[stats("a", 1), stats("a", 2)]), Folder::of(&[stats("a", 3)])];
    let runs = load(&folders.each_ref().map(|folder| folder.0.path())).unwrap();
    let names: Vec<_> = runs.iter().map(|run| run.name()).collect();
    let [first, last] = folders.map(|folder| format!("a ({})", folder.file("0.json").display()));
    assert_eq!(names, [&first, "a (1)", &last]);
}

#[test]
fn a_directory_is_its_json_files_once_each_in_natural_order() {
    let folder = Folder::of(&["a/llc=16M", "a/llc=2M", "a-b", "a"].map(|label| stats(label, 1)));
    fs::write(folder.file("0.log"), "text").unwrap();
    fs::write(folder.file("._0.json"), "text").unwrap();
    fs::create_dir(folder.file("more.json")).unwrap();
    let runs = load(&[folder.file(""), folder.file("1.json")]).unwrap();
    let names: Vec<_> = runs.iter().map(|run| run.name()).collect();
    assert_eq!(names, ["a", "a/llc=2M", "a/llc=16M", "a-b"]);
}

#[test]
fn what_is_no_stats_file_is_refused_by_name() {
    let folder = Folder::of(&[]);
    let refusal = |path| {
        let error = load(&[&path]).unwrap_err();
        assert!(
            error.is_usage() && error.to_string().starts_with(folder.0.path().to_str().unwrap())
        );
        error.to_string()
    };
    assert!(refusal(folder.file("")).contains("no *.json"));
    assert!(refusal(folder.file("missing")).contains("cannot read"));
    symlink("/dev/zero", folder.file("endless")).unwrap();
    assert!(refusal(folder.file("endless")).contains("over 16 MiB"));
    for (text, expected) in [
        ("", "no JSON object"),
        ("[1]", "no JSON object"),
        (r#"{"name": "x"}"#, "missing field `schema`"),
        (r#"{"schema": 1}"#, "missing field `outcome`"),
        (r#"{"schema": 1, "outco"#, "EOF"),
        (r#"{"schema": 1, "pages": {"flat": -1}}"#, "expected u64 at line 1"),
        (r#"{"pages": "changed", "schema": 2}"#, "schema 2, and this reads 1: use a newer toleo"),
    ] {
        fs::write(folder.file("x.json"), text).unwrap();
        let error = refusal(folder.file("x.json"));
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_count_may_have_a_decimal_point() {
    let [whole, pointed] = [json!(70), json!(70.0)].map(|flat| {
        Folder::of(&[with(stats("a", 1), json!({"pages": {"flat": flat, "uneven": 30}}))])
    });
    assert_eq!(comparison(&whole.runs()).to_string(), comparison(&pointed.runs()).to_string());
}

#[test]
fn no_input_is_overwritten_by_any_name() {
    let folder = Folder::of(&[stats("a", 1)]);
    let (before, file) = (folder.read("0.json"), |name| Some(folder.file(name)));
    symlink("0.json", folder.file("link.html")).unwrap();
    fs::hard_link(folder.file("0.json"), folder.file("formats.svg")).unwrap();
    for outputs in [
        Outputs { html: file("link.html"), ..Outputs::default() },
        Outputs { html: file("new.html"), csv: file("made/../0.json"), svg: None },
        Outputs { html: file("new.html"), csv: None, svg: file("") },
        Outputs { html: file("new.html"), csv: file("made/../new.html"), svg: None },
    ] {
        assert!(write(&folder.runs(), &outputs).unwrap_err().is_usage(), "{outputs:?}");
        assert_eq!(folder.read("0.json"), before);
        assert!(!folder.file("new.html").exists());
    }
}

#[test]
fn text_is_no_formula_in_the_table() {
    for label in ["=1+1", "+a", "-a", "@a", " =a,\"b\""] {
        let run = with(stats(label, 1), json!({"config": {"command": ["-x"], "trace": "\t=x"}}));
        let row = &Folder::of(&[run]).report().rows()[0];
        assert_eq!(row["name"], format!("'{label}"));
        assert_eq!([&row["command"], &row["trace"]], ["'-x", "'\t=x"]);
    }
}
