//! The workspace's crates, as `cargo metadata` gives them.

use std::env;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

pub struct Workspace {
    pub top: PathBuf,
    pub crates: Vec<Crate>,
}

pub struct Crate {
    pub name: String,
    /// Its `Cargo.toml`, from the workspace's top.
    pub manifest: PathBuf,
    /// Ours and others', without those that only its tests have.
    pub dependencies: Vec<String>,
    /// The first file of its library and of each program and test.
    pub roots: Vec<PathBuf>,
}

#[derive(Deserialize)]
struct Metadata {
    workspace_root: PathBuf,
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    manifest_path: PathBuf,
    dependencies: Vec<Dependency>,
    targets: Vec<Target>,
}

#[derive(Deserialize)]
struct Dependency {
    name: String,
    kind: Option<String>,
}

#[derive(Deserialize)]
struct Target {
    src_path: PathBuf,
}

impl Workspace {
    pub fn read() -> Result<Self> {
        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
        cargo.args(["metadata", "--no-deps", "--format-version=1"]).stderr(Stdio::inherit());
        let output = cargo.output().context("cannot run cargo")?;
        ensure!(output.status.success(), "cargo metadata failed: run this in the checkout");
        let Metadata { workspace_root: top, packages } = serde_json::from_slice(&output.stdout)?;
        let convert = |Package { name, manifest_path, dependencies, targets }| {
            let shipped = dependencies.into_iter().filter(|it| it.kind.as_deref() != Some("dev"));
            Crate {
                name,
                manifest: manifest_path.strip_prefix(&top).unwrap_or(&manifest_path).to_owned(),
                dependencies: shipped.map(|it| it.name).collect(),
                roots: targets.into_iter().map(|it| it.src_path).collect(),
            }
        };
        let crates = packages.into_iter().map(convert).collect();
        Ok(Self { top, crates })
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
        assert_eq!(this.manifest, PathBuf::from("tools/layout/Cargo.toml"));
        assert!(this.roots[0].ends_with("tools/layout/src/main.rs"));
    }
}
