//! The workspace's crates, as `cargo metadata` gives them.

use std::path::PathBuf;

use anyhow::{Context, Result};
use cargo_metadata::{DependencyKind, MetadataCommand, Package};

pub struct Workspace {
    pub top: PathBuf,
    pub crates: Vec<Crate>,
}

pub struct Crate {
    pub name: String,
    /// Ours and others', without those that only its tests have.
    pub dependencies: Vec<String>,
    /// The first file of its library and of each program and test.
    pub roots: Vec<PathBuf>,
}

impl Workspace {
    pub fn read() -> Result<Self> {
        let metadata = MetadataCommand::new().no_deps().exec();
        let metadata = metadata.context("cargo metadata failed: run this in the checkout")?;
        let convert = |Package { name, dependencies, targets, .. }| {
            let shipped =
                dependencies.into_iter().filter(|it| it.kind != DependencyKind::Development);
            Crate {
                name,
                dependencies: shipped.map(|it| it.name).collect(),
                roots: targets.into_iter().map(|it| it.src_path.into()).collect(),
            }
        };
        let crates = metadata.packages.into_iter().map(convert).collect();
        Ok(Self { top: metadata.workspace_root.into(), crates })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_itself_without_what_only_its_tests_need() {
        let crates = Workspace::read().unwrap().crates;
        let this = crates.iter().find(|it| it.name == "toleo-layout").unwrap();
        let has = |name: &str| this.dependencies.iter().any(|it| it == name);
        assert!(has("syn") && !has("tempfile"));
        assert!(this.roots[0].ends_with("tools/layout/src/main.rs"));
    }
}
