//! Checks and runs the cases of a sweep or of the evaluation.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use toleo_launcher::Usage;
use toleo_sweep::{Case, Summary, Sweep};

use crate::exit;
use crate::options::{Checked, Checker};
use crate::output::note;

/// Checks the cases and runs them, with progress on stderr, until they end or a signal comes.
///
/// Returns the exit code too. Call it once, on the main thread.
pub fn execute(sweep: &Sweep, cases: &[Case]) -> Result<(Summary, u8)> {
    check(cases)?;
    let (stop, over) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    let signalled = Arc::new(AtomicUsize::new(0));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, over.clone())?;
        flag::register_usize(signal, signalled.clone(), signal.try_into()?)?;
        flag::register(signal, stop.clone())?;
    }
    let summary = sweep.run(cases, &stop, &mut io::stderr());
    over.store(true, Ordering::SeqCst);
    let summary = summary?;
    note(&summary.to_string());
    let code = match u8::try_from(signalled.load(Ordering::SeqCst))? {
        0 if summary.all_passed() => 0,
        0 => exit::SOME_FAILED,
        signal => 128 + signal,
    };
    Ok((summary, code))
}

/// Refuses now what a case would refuse later, or what would make cases wait or collide.
pub fn check(cases: &[Case]) -> Result<(), Usage> {
    let (mut checker, mut written, mut held) = (Checker::new(), HashSet::new(), HashSet::new());
    for case in cases {
        let refuse = |why: &str| Usage(format!("case {:?}: {why}", case.label));
        let parsed = checker.parse(case.arguments("stats".as_ref()));
        let Checked::Run(run) = parsed.map_err(|Usage(why)| refuse(&why))? else { continue };
        if run.gdb.is_some() {
            return Err(refuse("--gdb waits for a person: use 'toleo run' for it"));
        }
        let ports = run.forward.iter().map(|it| format!("port {}", it.host));
        for what in ports.chain(run.name.iter().map(|name| format!("the name {name}"))) {
            if let Some(what) = held.replace(what) {
                return Err(refuse(&format!("another case takes {what} too: give each its own")));
            }
        }
        let disks = run.disk.into_iter().filter(|it| !it.read_only).map(|it| it.path);
        for file in [run.dram, run.console, run.record].into_iter().flatten().chain(disks) {
            if let Some(file) = written.replace(file) {
                let file = file.display();
                return Err(refuse(&format!("another case writes {file} too: give each its own")));
            }
        }
    }
    Ok(())
}
