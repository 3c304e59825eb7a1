//! Files that import each other, directly or by way of others.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::modules::{Import, Modules};

/// For each file, the files that it imports from, with one path that does so.
type Graph = BTreeMap<PathBuf, BTreeMap<PathBuf, String>>;

/// Describes each group of files that all reach each other. `roots` are the crates' first files.
pub fn find(top: &Path, roots: impl IntoIterator<Item = PathBuf>) -> Result<Vec<String>> {
    let (top, mut graph) = (top.canonicalize()?, Graph::new());
    let short = |path: &Path| path.strip_prefix(&top).unwrap_or(path).to_owned();
    for root in roots {
        for Import { by, from, path } in Modules::read(&top.join(root))?.imports() {
            graph.entry(short(by)).or_default().entry(short(from)).or_insert(path);
        }
    }
    let reach: BTreeMap<_, _> = graph.keys().map(|file| (file, reached(&graph, file))).collect();
    let group_of = |file: &PathBuf| {
        let leads_back = |other: &&PathBuf| reach.get(other).is_some_and(|it| it.contains(file));
        reach[file].iter().copied().filter(leads_back).collect::<BTreeSet<_>>()
    };
    let groups: BTreeSet<_> = graph.keys().map(group_of).filter(|it| !it.is_empty()).collect();
    Ok(groups.iter().map(|group| describe(&graph, group)).collect())
}

fn reached<'a>(graph: &'a Graph, start: &'a PathBuf) -> BTreeSet<&'a PathBuf> {
    let (mut seen, mut open) = (BTreeSet::new(), vec![start]);
    while let Some(file) = open.pop() {
        open.extend(
            graph.get(file).into_iter().flat_map(BTreeMap::keys).filter(|&it| seen.insert(it)),
        );
    }
    seen
}

fn describe(graph: &Graph, group: &BTreeSet<&PathBuf>) -> String {
    let mut text =
        format!("{} files import each other: move what they share below them", group.len());
    for &file in group {
        for (from, path) in graph[file].iter().filter(|(from, _)| group.contains(from)) {
            text += &format!("\n  {} -> {} ({path})", file.display(), from.display());
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// The imports of all circles. The first file is the root.
    fn circles(files: &[(&str, &str)]) -> Vec<String> {
        let top = tempfile::tempdir().unwrap();
        for (name, code) in files {
            let path = top.path().join(name);
            fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| fs::write(path, code))
                .unwrap();
        }
        let found = find(top.path(), [files[0].0.into()]).unwrap();
        let lines = found.iter().flat_map(|text| text.lines().skip(1));
        lines.map(|line| line.trim().split(" (").next().unwrap().replace(".rs", "")).collect()
    }

    /// Whether `b.rs`, which `a.rs` imports, imports `a.rs` with this code.
    fn imports_a(code: &str) -> bool {
        let found = circles(&[
            (
                "lib.rs",
                "mod a; mod b; pub use a::{A as Renamed, a}; pub use a::*; use std::fs::File;",
            ),
            ("a.rs", "use crate::b::B; pub struct A; pub struct File; pub fn a() {} make!(Made);"),
            ("b.rs", &format!("pub struct B; {code}")),
        ]);
        assert!(found.is_empty() || found == ["a -> b", "b -> a"], "{code}: {found:?}");
        !found.is_empty()
    }

    #[test]
    fn every_way_to_name_an_item_is_an_import() {
        for code in [
            "use crate::a::A;",
            "use super::{a::{A as Other}};",
            "use crate::Renamed;",
            "use crate::A;",
            "use crate::a::Made;",
            "pub use crate::a::A;",
            "fn f() { crate::a() }",
            "impl B { fn f() { let [..crate::a::A] = x else {}; } }",
            "fn f() { use crate::a::A; }",
            "fn f() { 0..crate::a::A::MAX }",
            r#"fn f() { println!("{}", crate::a::a()) }"#,
            "use crate::a::{self as other}; fn f(_: other::A) {}",
            "use super::*; fn f(_: Vec<A>) {}",
            "macro_rules! m { () => { $crate::a::A } }",
            "mod inner { use super::super::a::A; }",
        ] {
            assert!(imports_a(code), "{code}");
        }
    }

    #[test]
    fn a_word_that_only_looks_like_one_is_none() {
        for code in [
            "/// [`crate::a::A`]\nconst TEXT: &str = \"crate::a::A\";",
            "use crate::File;",
            "use crate::a::NamedByTheMacro;",
            "use other::A; use other::other; use super::*; fn f(_: A) { other() }",
            "use super::*; fn f(a: u8) { a.a(); <B>::a(); }",
            "use super::*; struct A; impl A { pub(in crate::b) fn a() {} }",
        ] {
            assert!(!imports_a(code), "{code}");
        }
    }

    #[test]
    fn a_parent_imports_its_child_only_by_using_it() {
        let circles = |parent: &str| {
            let parent = format!("mod child; pub use self::child::Child; struct Parent; {parent}");
            let child = "use super::Parent; pub struct Child; pub fn f() {}";
            circles(&[("main.rs", "mod dir;"), ("dir/mod.rs", &parent), ("dir/child.rs", child)])
        };
        assert_eq!(circles(""), [""; 0]);
        for code in ["use child::f;", "fn g() { child::f() }", "fn g(_: Child) {}"] {
            assert_eq!(circles(code), ["dir/child -> dir/mod", "dir/mod -> dir/child"], "{code}");
        }
    }

    #[test]
    fn a_long_circle_is_followed_through_re_exports_and_leaves_out_bystanders() {
        let found = circles(&[
            ("lib.rs", r#"mod a; mod b; #[path = "far/c.rs"] mod c; mod d; pub use b::B;"#),
            ("a.rs", "use crate::{B, d::D}; pub struct A;"),
            ("b.rs", "mod inner; pub(crate) use inner::B;"),
            ("b/inner.rs", "pub struct B(crate::c::C);"),
            ("far/c.rs", "pub struct C(super::a::A);"),
            ("d.rs", "pub struct D;"),
        ]);
        assert_eq!(found, ["a -> b/inner", "b/inner -> far/c", "far/c -> a"]);
    }

    #[test]
    fn a_file_that_cannot_be_read_is_an_error() {
        let top = tempfile::tempdir().unwrap();
        for code in ["mod missing;", "fn ("] {
            fs::write(top.path().join("lib.rs"), code).unwrap();
            assert!(find(top.path(), ["lib.rs".into()]).is_err(), "{code}");
        }
    }
}
