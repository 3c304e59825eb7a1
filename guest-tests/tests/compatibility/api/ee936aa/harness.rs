use std::ffi::OsStr;
use std::fs::File;
use std::path::Path;
use std::path::PathBuf;
use std::process::Child;
use std::process::Command;

use toleo_harness::*;

structs! {
    processes::Children { device: u32, qemu: u32 }
    DramFile {}
    Guest { command: Command }
    Run { code: Option<i32>, stdout: Vec<u8>, stderr: String, console: String,
        stats: serde_json::Value }
    Home {}
}

traits! {
    processes::Children: Copy;
}

functions! {
    processes::Children::of(toleo: u32) -> processes::Children;
    processes::Children::expect_gone(this: processes::Children);
    processes::children(parent: u32) -> Vec<u32>;
    processes::signal(pid: u32, signal: rustix::process::Signal);
    processes::wait_until(what: &str, happened: impl FnMut() -> bool);
    processes::private_kib(pid: u32) -> u64;
    processes::open_descriptors(pid: u32) -> usize;
    checkers() -> Option<(&'static str, &'static str)>;
    checkout() -> &'static Path;
    scenario_program() -> PathBuf;
    toleo() -> PathBuf;
    toolbox_program(name: &str) -> Vec<String>;
    DramFile::create() -> DramFile;
    DramFile::path(this: &DramFile) -> &Path;
    DramFile::file(this: &DramFile) -> &File;
    DramFile::read(this: &DramFile, offset: usize, length: usize) -> Vec<u8>;
    DramFile::layout(this: &DramFile) -> toleo_engine::DramLayout;
    DramFile::upper_versions(this: &DramFile, frames: impl IntoIterator<Item = toleo_abi::Pfn>)
        -> Vec<u64>;
    Guest::new(options: &str) -> Guest;
    Guest::option(this: Guest, name: &str, value: impl AsRef<OsStr>) -> Guest;
    Guest::spawn(this: &mut Guest, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Child;
    Guest::wait(this: Guest, child: Child) -> Run;
    Guest::run(this: Guest, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run;
    Guest::shell(this: Guest, script: &str) -> Run;
    Guest::converse(this: Guest, scenarios: &str, answer: impl FnMut(&str, &[toleo_abi::Pfn])
        -> Vec<u64>) -> Run;
    Run::text(this: &Run) -> String;
    Run::figures(this: &Run) -> toleo_stats::Document;
    Run::expect(this: &'static Run, outcome: &str, code: i32) -> &'static Run;
    Run::count(this: &Run, key: &str) -> u64;
    Home::create() -> Home;
    Home::path(this: &Home) -> &Path;
    Home::write(this: &Home, name: &str, content: impl AsRef<[u8]>);
    Home::read(this: &Home, name: &str) -> String;
    Home::command(this: &Home, program: &str) -> Command;
    Home::shell(this: &Home, script: &str) -> (i32, String);
    Home::toleo(this: &Home, words: &str) -> (i32, String);
}
