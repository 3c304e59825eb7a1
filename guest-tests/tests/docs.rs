//! What the manual points to is there.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use toleo_guest_tests::checkout;

fn pages() -> impl Iterator<Item = PathBuf> {
    let docs = fs::read_dir(checkout().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.chain([checkout().join("README.md")])
        .filter(|path| path.extension() == Some("md".as_ref()))
}

fn has_heading(page: &Path, anchor: &str) -> bool {
    let slug = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    let text = fs::read_to_string(page).unwrap();
    text.lines().any(|line| line.starts_with('#') && slug(line) == anchor)
}

#[test]
fn every_link_leads_to_its_file_and_heading() {
    let mut links = 0;
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_there = target.exists() && (anchor.is_empty() || has_heading(&target, anchor));
            assert!(is_there, "{}: {link}", page.display());
            links += 1;
        }
    }
    assert!(links > 50);
}

#[test]
fn every_test_that_a_table_names_exists() {
    for page in ["guarantees.md", "paper.md"] {
        let text = fs::read_to_string(checkout().join("docs").join(page)).unwrap();
        let cells = text.lines().filter_map(|line| line.strip_suffix(" |")?.rsplit(" | ").next());
        let names = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
        let names: Vec<_> =
            names.filter(|name| name.contains('_') && !name.contains('.')).collect();
        assert!(names.len() > 15);
        for name in names {
            let mut grep = Command::new("grep");
            grep.args(["-rqE", &format!("fn {name}\\(|^name = \"{name}\"")]);
            grep.args(["--exclude-dir=target", "--exclude-dir=.git", "."]).current_dir(checkout());
            assert!(grep.status().unwrap().success(), "{page}: there is no test {name}");
        }
    }
}

#[test]
fn the_example_in_rust_is_the_one_that_runs() {
    let read = |path| fs::read_to_string(checkout().join(path)).unwrap();
    let example = read("launcher/tests/example.rs");
    assert!(read("docs/testing.md").contains(example.split_once("\n\n").unwrap().1));
}
