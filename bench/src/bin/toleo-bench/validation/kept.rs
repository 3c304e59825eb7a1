//! The host's figures, which stay in `target/validation` until that is removed.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use serde_json::Value;
use toleo_harness::checkout;

use super::host;
use super::programs::{Program, on_host, timed};

/// The runs of each program on the host. They take turns, so that one busy moment spoils no program.
const ROUNDS: usize = 5;

pub struct Kept(PathBuf);

pub fn seconds(printed: &Value) -> f64 {
    printed["seconds"].as_f64().expect("a program times itself")
}

/// Whether a workload shared its CPU, and so its caches, with other work.
pub fn is_disturbed(printed: &Value) -> bool {
    printed["elapsed_seconds"].as_f64().is_some_and(|elapsed| elapsed > 1.1 * seconds(printed))
}

impl Kept {
    /// Each kind of processor has its own.
    pub fn open() -> Self {
        let directory = checkout().join("target/validation").join(host::processor().join("-"));
        fs::create_dir_all(&directory).expect("target/ is writable");
        Self(directory)
    }

    fn read(&self, name: &str) -> Option<Value> {
        serde_json::from_slice(&fs::read(self.0.join(name)).ok()?).ok()
    }

    fn write(&self, name: &str, value: &Value) {
        fs::write(self.0.join(name), format!("{value:#}\n")).expect("target/ is writable");
    }

    /// What the probes found.
    pub fn probed(&self) -> Value {
        self.read("probes.json").unwrap_or_else(|| {
            let probed = on_host(&timed(&["probe"]));
            self.write("probes.json", &probed);
            fs::remove_file(self.0.join("model.toml")).ok();
            probed
        })
    }

    /// The model file. One that is there is left as it is, so it can be changed by hand.
    pub fn model(&self, probed: &Value) -> PathBuf {
        let path = self.0.join("model.toml");
        if !path.exists() {
            fs::write(&path, host::model_file(&host::processor(), probed)).expect("it is writable");
        }
        path
    }

    /// What each program printed in its fastest run on the host. It is run again if it has been
    /// rebuilt since, or was disturbed.
    pub fn native(&self, programs: &[Program]) -> Vec<Value> {
        let mut kept = self.read("native.json").unwrap_or_default();
        let mut wanted = Vec::new();
        for program in programs {
            let mut hasher = DefaultHasher::new();
            fs::read(&program.file).expect("run 'make bench'").hash(&mut hasher);
            let (build, best) = (hasher.finish(), &mut kept[&program.name]);
            if best["build"] != build {
                *best = Value::Null;
            }
            if best.is_null() || is_disturbed(best) {
                wanted.push((program, build));
            }
        }
        for &(program, build) in wanted.iter().cycle().take(ROUNDS * wanted.len()) {
            let (mut printed, best) = (program.on_host(), &mut kept[&program.name]);
            printed["build"] = build.into();
            if best.is_null() || seconds(&printed) < seconds(best) {
                *best = printed;
            }
        }
        self.write("native.json", &kept);
        programs.iter().map(|program| kept[&program.name].clone()).collect()
    }
}
