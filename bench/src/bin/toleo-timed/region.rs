//! Times the region of interest of a program that marks one and does not time it. In the program's
//! memory, each mark becomes a breakpoint.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::{Value, json};
use toleo_abi::mark::{BEGIN, END, OPCODE};
use toleoctl::mark;

use crate::memory::huge_share;
use crate::tracee::Tracee;

/// `int3`, and a no-op for the rest of a mark's length.
const BREAKPOINT: [u8; 7] = [0xcc, 0x66, 0x0f, 0x1f, 0x44, 0x00, 0x00];

/// The program must print a line of JSON with its `checksum`.
pub fn time(program: &str, arguments: &[&str]) -> io::Result<Value> {
    let tracee = Tracee::spawn(Command::new(program).args(arguments).stdout(Stdio::piped()))?;
    let pid = tracee.0.id();
    break_at_marks(pid)?;
    tracee.run_to_breakpoint()?;
    mark::begin();
    let (start, before) = (Instant::now(), tracee.cpu_seconds()?);
    tracee.run_to_breakpoint()?;
    let (seconds, elapsed) = (tracee.cpu_seconds()? - before, start.elapsed().as_secs_f64());
    mark::end();
    let huge_share = huge_share(pid);
    let output = tracee.release()?.wait_with_output()?;
    if !output.status.success() {
        return Err(io::Error::other(format!("it ended with {}", output.status)));
    }
    Ok(json!({
        "seconds": seconds,
        "elapsed_seconds": elapsed,
        "checksum": serde_json::from_slice::<Value>(&output.stdout)?["checksum"],
        "huge_share": huge_share,
    }))
}

/// The first code that is mapped is the program's own.
fn break_at_marks(pid: u32) -> io::Result<()> {
    let maps = fs::read_to_string(format!("/proc/{pid}/maps"))?;
    let range = maps.lines().find_map(|line| line.split_once(" r-xp ")?.0.split_once('-'));
    let (start, end) = range.ok_or_else(|| io::Error::other("it has no code"))?;
    let address = |digits| u64::from_str_radix(digits, 16).map_err(io::Error::other);
    let (start, end) = (address(start)?, address(end)?);
    let memory = File::options().read(true).write(true).open(format!("/proc/{pid}/mem"))?;
    let mut code = vec![0; (end - start) as usize];
    memory.read_exact_at(&mut code, start)?;
    let marks = [BEGIN, END].map(|which| [&OPCODE[..], &which.to_le_bytes()].concat());
    for (address, bytes) in (start..).zip(code.windows(BREAKPOINT.len())) {
        if marks.iter().any(|mark| mark == bytes) {
            memory.write_all_at(&BREAKPOINT, address)?;
        }
    }
    Ok(())
}
