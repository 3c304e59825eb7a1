//! The model's clock against this host: programs time themselves on it, and in a guest whose model
//! file describes it.

mod host;
mod kept;
mod programs;

use serde_json::{Map, Value, json};
use toleo_harness::Guest;

use self::kept::{Kept, is_disturbed, seconds};
use self::programs::{Program, in_guest, on_host, timed};

/// Names the programs to run, with spaces or commas between. Without it all are run.
const CHOICE: &str = "VALIDATE";

fn chosen() -> Vec<Program> {
    let (mut programs, choice) = (Program::all(), std::env::var(CHOICE).unwrap_or_default());
    let wanted = Vec::from_iter(choice.split([' ', ',']).filter(|it| !it.is_empty()));
    let names = Vec::from_iter(programs.iter().map(|it| it.name.as_str()));
    if let Some(unknown) = wanted.iter().find(|it| !names.contains(it)) {
        eprintln!("{CHOICE}: there is no program '{unknown}': choose from {}", names.join(" "));
        std::process::exit(2);
    }
    programs.retain(|it| wanted.is_empty() || wanted.contains(&it.name.as_str()));
    programs
}

/// The geometric mean of how many times too fast or too slow, so that no two errors cancel.
fn mean_error(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln().abs()).sum::<f64>() / ratios.len() as f64).exp()
}

/// Why a native time may be too long.
fn doubt(native: &Value) -> &'static str {
    if is_disturbed(native) {
        "  the host was busy: run it again"
    } else if native["huge_share"].as_f64().is_some_and(|share| share < 0.25) {
        "  the host gave no huge pages"
    } else {
        ""
    }
}

pub fn compare() -> Value {
    let (programs, kept) = (chosen(), Kept::open());
    let probed = kept.probed();
    let llc = probed["cache_bytes"][2].as_u64().expect("the probes find three caches");
    let model = kept.model(&probed);
    let text = std::fs::read_to_string(&model).expect("it was just there");
    println!("--llc {}K --model {}\n\n{text}", llc >> 10, model.display());
    let natives = kept.native(&programs);

    let routines = timed(&["routines"]);
    assert_eq!(
        in_guest(Guest::new("--mode off"), &routines),
        on_host(&routines),
        "the C library chooses other routines in the guest"
    );

    println!("{:<16}{:>12}{:>12}{:>8}", "program", "native, ms", "guest, ms", "ratio");
    let (mut rows, mut ratios) = (Map::new(), Vec::new());
    for (program, native) in programs.iter().zip(&natives) {
        let (name, guest) = (&program.name, program.in_guest(&model, llc));
        assert_eq!(guest["checksum"], native["checksum"], "{name} did other work in the guest");
        let [native_ms, guest_ms] = [native, &guest].map(|it| 1000.0 * seconds(it));
        let ratio = guest_ms / native_ms;
        println!("{name:<16}{native_ms:>12.3}{guest_ms:>12.3}{ratio:>8.2}{}", doubt(native));
        rows.insert(name.clone(), json!({"native": native, "guest": guest, "ratio": ratio}));
        ratios.push(ratio);
    }
    let mean = mean_error(&ratios);
    println!("{:<40}{mean:>8.2}", "geometric mean of max(ratio, 1/ratio)");
    json!({"probes": probed, "model": text, "programs": rows, "geometric_mean": mean})
}

#[test]
fn errors_in_opposite_directions_do_not_cancel() {
    assert!((mean_error(&[2.0, 0.125]) - 4.0).abs() < 1e-9);
}
