//! What a sample gives, against the whole run.

use toleo_abi::LineAddr;
use toleo_journal::Step;
use toleo_model::Parameters;
use toleo_stats::Cost;

use crate::rig::model;

/// A slow stream and quick scattered fills in turn.
fn phases(period: u64) -> impl Iterator<Item = Step> {
    (0..1 << 17).flat_map(move |index: u64| {
        let scattered = index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 42;
        let (gap, line) =
            if index % period < period / 2 { (400, (1 << 26) + index) } else { (4, scattered) };
        [Step::Instructions(gap), Step::Fill(LineAddr(line))]
    })
}

#[test]
fn a_sample_of_any_period_lies_within_its_own_error_of_the_whole_run() {
    for period in [512, 1024, 4096] {
        let [sampled, whole] = [1 << 15, 1 << 18].map(|accesses| {
            let mut parameters = Parameters::default();
            parameters.sampling.accesses = accesses;
            model(&parameters, phases(period)).modelled.toleo
        });
        let figures = |it: Cost| {
            let latency = (Some(it.read_latency_ns.total), it.read_latency_error_ns);
            [(it.seconds, it.seconds_error), (it.slowdown, it.slowdown_error), latency]
                .map(|(value, error)| (value.unwrap(), error.unwrap()))
        };
        for ((found, error), (exact, none)) in figures(sampled).into_iter().zip(figures(whole)) {
            assert!(
                (found - exact).abs() <= error && error < exact / 4.0,
                "{period}: {found} ± {error}, not {exact}"
            );
            assert_eq!(none, 0.0);
        }
    }
}
