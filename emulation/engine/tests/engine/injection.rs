//! Seeded attacks are caught at the access that they aim at.

use toleo_abi::doorbell::{REKEY, RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Attack, Injected, Injection, Stop};

use crate::rig::{Rig, config};

/// Five pages are written, freed, written twice more around a REKEY, and read.
fn workload(rig: &Rig, seed: u64) -> Result<(), (LineAddr, Stop)> {
    let first = seed % 1000;
    let lines = || (first * 64..(first + 5) * 64).map(LineAddr);
    let downgrade =
        |actions| (first..first + 5).for_each(|pfn| rig.ring(actions, Pfn(pfn), 0).unwrap());
    for (round, actions) in [UV_UPDATE | RESET, REKEY, 0].into_iter().enumerate() {
        lines().try_for_each(|line| {
            rig.store(line, seed + round as u64).map_err(|stop| (line, stop))
        })?;
        rig.engine.flush().unwrap();
        downgrade(actions);
    }
    lines().try_for_each(|line| rig.load(line).map(drop).map_err(|stop| (line, stop)))
}

#[test]
fn ten_thousand_attacks_are_caught_and_the_same_runs_untouched_raise_nothing() {
    let attacks = Attack::NAMES.map(|(_, attack)| attack);
    for seed in 0..10_000 {
        let attack = attacks[seed as usize % 8];
        let rig = Rig::new(config(None));
        rig.engine.inject(Injection { attack, seed, marker: None });
        let (line, stop) = workload(&rig, seed).expect_err(attack.name());
        assert!(
            matches!(stop, Stop::Violation { address, .. } if address == line.address()),
            "{attack:?} {seed}: {stop}"
        );
        assert_eq!(
            rig.engine.report().injected,
            Some(Injected { address: line.address(), used: true })
        );
        assert_eq!(workload(&Rig::new(config(None)), seed), Ok(()));
    }
}

#[test]
fn without_freshness_a_replay_is_read_as_good_and_a_flipped_bit_is_not() {
    let (line, marked) = (LineAddr(70), |value: u64| value << 8 | 0x42);
    for (attack, result) in [(Attack::Replay, Some(marked(100))), (Attack::Data, None)] {
        let rig = Rig::without_freshness();
        rig.engine.inject(Injection { attack, seed: 0, marker: Some(vec![0x42]) });
        rig.write_back(line, marked(100));
        let spent = rig.store(line, marked(0)).and_then(|()| rig.engine.flush());
        assert_eq!(spent.and_then(|()| rig.load(line)).ok(), result);
        assert_eq!(
            rig.engine.report().injected,
            Some(Injected { address: line.address(), used: true })
        );
    }
}
