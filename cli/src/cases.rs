//! Checks and runs the cases of a sweep or of the evaluation.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use toleo_files::Files;
use toleo_launcher::Usage;
use toleo_launcher::host::stop_with_children;
use toleo_sweep::{Case, Summary, Sweep};

use crate::exit;
use crate::options::{Checked, Checker};
use crate::output::note;

/// Checks the cases and runs them, with progress on stderr, until they end or a signal comes.
///
/// Returns the exit code too. Call it once, on the main thread. `files` are as for [`check`].
pub fn execute(sweep: &Sweep, cases: &[Case], files: Files) -> Result<(Summary, u8)> {
    check(cases, files)?;
    let (stop, over) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    let signalled = Arc::new(AtomicUsize::new(0));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, over.clone())?;
        flag::register_usize(signal, signalled.clone(), signal.try_into()?)?;
        flag::register(signal, stop.clone())?;
    }
    stop_with_children()?;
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
///
/// `files` are those that the subcommand itself reads and writes.
pub fn check(cases: &[Case], mut files: Files) -> Result<(), Usage> {
    let (mut checker, mut held) = (Checker::new(), HashSet::new());
    for case in cases {
        let refuse = |why: &str| Usage(format!("case {:?}: {why}", case.label));
        // The sweep gives each case a file of its own for its stats.
        let parsed = checker.parse(case.arguments("/dev/null".as_ref()));
        let (checked, mut own) = parsed.map_err(|Usage(why)| refuse(&why))?;
        own.reads("an input", &case.inputs);
        files.include(own, &format!("the case {:?}", case.label));
        let Checked::Run(run) = checked else { continue };
        if run.gdb.is_some() {
            return Err(refuse("--gdb waits for a person: use 'toleo run' for it"));
        }
        let ports = run.forward.iter().map(|it| format!("port {}", it.host));
        for what in ports.chain(run.name.iter().map(|name| format!("the name {name}"))) {
            if let Some(what) = held.replace(what) {
                return Err(refuse(&format!("another case takes {what} too: give each its own")));
            }
        }
    }
    Ok(files.check()?)
}
