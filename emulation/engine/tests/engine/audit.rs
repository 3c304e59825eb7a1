//! No nonce repeats, and with narrow versions the chances are those of the paper (section 6).

use toleo_abi::doorbell::{RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn, STEALTH_BITS};
use toleo_engine::audit::audit;
use toleo_trip::{Config, MIN_DYNAMIC_SIZE};

use crate::reference::drive;
use crate::rig::{LAYOUT, Rig, config};

/// Checks a count against the binomial distribution. Chance alone fails this once in 10^8.
#[track_caller]
fn expect_rate(count: u64, trials: u64, chance: f64) {
    let mean = trials as f64 * chance;
    assert!(
        (count as f64 - mean).abs() < 6.0 * (mean * (1.0 - chance)).sqrt(),
        "{count}, not about {mean}"
    );
}

#[test]
fn no_nonce_repeats_under_pressure_resets_and_frees() {
    let rig = Rig::new(Config { dynamic_size: MIN_DYNAMIC_SIZE, ..config(Some(6)) });
    let found = audit(STEALTH_BITS, || (0..4).for_each(|seed| drive(seed, &rig, None)));
    let device = rig.report().device;
    assert!(
        [device.rejected, device.stealth_resets, device.resets, device.rekeys]
            .iter()
            .all(|&count| count > 100),
        "{device:?}"
    );
    assert!(found.uses > 100_000);
    assert_eq!(found.repeats, 0);
}

/// A nonce repeats when 2^bits increments in a row bring no reset.
#[test]
fn narrow_versions_reset_and_run_out_at_the_papers_rates() {
    const BITS: u32 = 4;
    const TRIALS: u64 = 4000;
    let (rig, mut exhausted) = (Rig::new(config(Some(4))), 0);
    for _ in 0..TRIALS {
        let found =
            audit(BITS, || (0..=1 << BITS).for_each(|value| rig.write_back(LineAddr(0), value)));
        exhausted += found.repeats;
    }
    expect_rate(rig.report().device.stealth_resets, TRIALS * 17, 1.0 / 16.0);
    expect_rate(exhausted, TRIALS, (1.0_f64 - 1.0 / 16.0).powi(1 << BITS));
}

/// With the upper version rolled back too, only the new random base stands in a replay's way.
#[test]
fn a_replay_succeeds_once_in_as_many_times_as_there_are_versions() {
    const BITS: u32 = 3;
    const TRIALS: u64 = 2000;
    let (line, mut successes) = (LineAddr(0), 0);
    audit(BITS, || {
        for _ in 0..TRIALS {
            let rig = Rig::new(config(None));
            rig.write_back(line, 1);
            let saved = [LAYOUT.ciphertext(line), LAYOUT.mac_block(line)]
                .map(|offset| (offset, rig.read_dram(offset, 64)));
            rig.ring(UV_UPDATE | RESET, Pfn(0), 0).unwrap();
            rig.write_back(line, 2);
            saved.iter().for_each(|(offset, bytes)| rig.write_dram(*offset, bytes));
            successes += u64::from(rig.load(line).is_ok());
        }
    });
    expect_rate(successes, TRIALS, 1.0 / 8.0);
}
