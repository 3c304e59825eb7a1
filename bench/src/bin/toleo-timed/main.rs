//! The validation's programs, which time themselves on the host and in a guest, and its probes of
//! the host. Each use prints a line of JSON.

#[allow(unsafe_code)]
mod instructions;
mod memory;
mod probes;
mod programs;
mod region;
mod stopwatch;
#[allow(unsafe_code)]
mod tracee;

use std::hint::black_box;
use std::process::ExitCode;

use serde_json::{Value, json};
use toleoctl::mark;

use crate::programs::{PROGRAMS, SetUp};

/// Repetitions that are not timed. They fill the modelled caches, which are empty at the mark.
const WARM_UP: usize = 8;

fn time(set_up: SetUp, repetitions: usize) -> Value {
    let mut work = set_up();
    mark::begin();
    let checksum = (0..WARM_UP).fold(0u64, |sum, _| sum.rotate_left(7) ^ work());
    let seconds = stopwatch::best(repetitions, &mut work);
    mark::end();
    json!({
        "seconds": seconds,
        "checksum": format!("{checksum:016x}"),
        "huge_share": memory::huge_share(std::process::id()),
    })
}

/// Which of its versions of some routines the C library chose for this processor.
fn routines() -> Value {
    let chosen = [
        libc::memcpy as *const (),
        libc::memmove as *const (),
        libc::memset as *const (),
        libc::memcmp as *const (),
    ];
    let fixed = libc::malloc as *const ();
    black_box(chosen).map(|it| it.addr().wrapping_sub(fixed.addr())).into()
}

fn answer(words: &[&str]) -> Option<Value> {
    match *words {
        ["list"] => Some(PROGRAMS.map(|(name, _)| name).into()),
        ["probe"] => Some(probes::all()),
        ["routines"] => Some(routines()),
        ["region", program, ref arguments @ ..] => {
            Some(region::time(program, arguments).unwrap_or_else(|why| panic!("{program}: {why}")))
        }
        [name, repetitions] => {
            let (_, set_up) = PROGRAMS.into_iter().find(|it| it.0 == name)?;
            Some(time(set_up, repetitions.parse().ok().filter(|&it| it > 0)?))
        }
        _ => None,
    }
}

fn main() -> ExitCode {
    let words = Vec::from_iter(std::env::args().skip(1));
    let Some(answer) = answer(&Vec::from_iter(words.iter().map(String::as_str))) else {
        eprintln!(
            "usage: toleo-timed list | probe | routines | region COMMAND... | PROGRAM REPETITIONS"
        );
        return ExitCode::from(2);
    };
    println!("{answer}");
    ExitCode::SUCCESS
}
