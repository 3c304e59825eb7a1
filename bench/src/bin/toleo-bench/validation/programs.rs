//! The programs, and how each is run on the host and in a guest.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use toleo_harness::{Guest, checkout};

/// On both sides, `malloc` asks for huge pages, since the model has no TLB, and the C library keeps
/// to its routines for SSE2.
const LIBRARY: (&str, &str) = (
    "GLIBC_TUNABLES",
    "glibc.malloc.hugetlb=1:glibc.cpu.x86_non_temporal_threshold=0x40000000:glibc.cpu.hwcaps=\
     -AVX512F,-AVX512VL,-AVX2,-AVX,-AVX_Fast_Unaligned_Load,-FMA,-FMA4,-ERMS,-FSRM,-SSSE3,-SSE4_1,-SSE4_2",
);
/// Of `toleo-workloads`, at their full size.
const WORKLOADS: [&str; 4] = ["bfs", "pr", "sssp", "fmi"];
/// The host's fastest is wanted, and a guest's hardly differ.
const NATIVE_REPETITIONS: usize = 200;
const GUEST_REPETITIONS: usize = 3;

pub struct Program {
    pub name: String,
    pub file: PathBuf,
    is_workload: bool,
}

impl Program {
    pub fn all() -> Vec<Self> {
        let ours: Vec<String> =
            serde_json::from_value(on_host(&timed(&["list"]))).expect("it lists names");
        let ours = ours.into_iter().map(|name| (name, "toleo-timed", false));
        ours.chain(WORKLOADS.map(|name| (name.to_owned(), "toleo-workloads", true)))
            .map(|(name, file, is_workload)| Self { name, file: built(file), is_workload })
            .collect()
    }

    fn words(&self, repetitions: usize) -> Vec<OsString> {
        if self.is_workload {
            [timed(&["region"]), vec![(&self.file).into(), (&self.name).into()]].concat()
        } else {
            timed(&[&self.name, &repetitions.to_string()])
        }
    }

    /// What it prints on the host.
    pub fn on_host(&self) -> Value {
        on_host(&self.words(NATIVE_REPETITIONS))
    }

    /// What it prints in a guest on the model's clock.
    pub fn in_guest(&self, model: &Path, llc: u64) -> Value {
        let options = format!("--clock model --mode none --llc {llc} --start mark --memory 768M");
        in_guest(Guest::new(&options).option("--model", model), &self.words(GUEST_REPETITIONS))
    }
}

fn built(name: &str) -> PathBuf {
    checkout().join("target/release").join(name)
}

/// The words that start `toleo-timed`.
pub fn timed(words: &[&str]) -> Vec<OsString> {
    [built("toleo-timed").into()].into_iter().chain(words.iter().map(Into::into)).collect()
}

pub fn on_host(words: &[OsString]) -> Value {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).envs([LIBRARY]).stderr(Stdio::inherit());
    let output = command.output().expect("run 'make bench'");
    assert!(output.status.success(), "{words:?} failed");
    serde_json::from_slice(&output.stdout).expect("it prints JSON")
}

pub fn in_guest(mut guest: Guest, words: &[OsString]) -> Value {
    guest.command.envs([LIBRARY]);
    serde_json::from_slice(&guest.run(words).expect("exited", 0).stdout).expect("it prints JSON")
}
