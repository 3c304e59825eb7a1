//! The cases of `toleo eval --tiering`: each placement under each mode, and under Toleo the free hook
//! and the pressure policies.

use toleo_sweep::Case;

use super::listed::Listed;
use super::plan::{POLICIES, Plan, Variant};
use super::scripts::{
    CLIENT_TO_LOCAL, DAMON, EARLY_SCAN, HOOK_OFF, PROMOTE, TO_POOL, pressure_policy, under,
};

const MODES: [&str; 3] = ["none", "ci", "toleo"];
/// The least dynamic area. It holds fewer uneven pages than a workload has hot ones.
const SCARCE: &str = "--dynamic=16K";

/// A case, and how to judge it.
pub struct Trial {
    pub case: Case,
    /// The variant of the same workload that it is compared with.
    pub against: String,
    /// Whether it says nothing unless the kernel moved pages.
    pub must_move: bool,
}

#[derive(Clone)]
struct Placement {
    name: &'static str,
    before_workload: String,
    before_region: String,
    must_move: bool,
}

fn placements() -> [Placement; 5] {
    let placement = |name, before_workload: &str, before_region: &[&str], must_move| Placement {
        name,
        before_workload: before_workload.to_owned(),
        before_region: before_region.join("\n"),
        must_move,
    };
    [
        placement("local", "", &[], false),
        placement("pool", "", &[TO_POOL], false),
        placement("interleaved", &under("--interleave 0,1"), &[CLIENT_TO_LOCAL], false),
        placement("balancing", EARLY_SCAN, &[TO_POOL, PROMOTE], true),
        placement("damon", "", &[TO_POOL, DAMON], true),
    ]
}

pub fn trials(plan: &Plan, workload: &Listed) -> Vec<Trial> {
    let trial = |placement: &Placement, mode, (change, script, option): (&str, &str, Option<_>)| {
        let name = placement.name;
        let options = [format!("--mode={mode}")];
        let variant = Variant {
            name: &format!("{name}{change},mode={mode}"),
            options: &Vec::from_iter(options.into_iter().chain(option)),
            before_workload: &format!("{script}\n{}", placement.before_workload),
            before_region: &placement.before_region,
        };
        Trial {
            case: plan.case(workload, variant),
            against: format!("{},mode={mode}", if change.is_empty() { "pool" } else { name }),
            must_move: placement.must_move,
        }
    };
    let (placements, mut trials) = (placements(), Vec::new());
    for placement in &placements {
        trials.extend(MODES.map(|mode| trial(placement, mode, ("", "", None))));
    }
    let [local, _, _, balancing, _] = &placements;
    trials.extend([local, balancing].map(|it| trial(it, "toleo", (",hook=off", HOOK_OFF, None))));
    // A quick store has too few hot pages to fill even that area.
    trials.extend(POLICIES.into_iter().filter(|_| !plan.quick).map(|policy| {
        let scarce = SCARCE.to_owned();
        trial(
            local,
            "toleo",
            (&format!(",policy={policy}"), &pressure_policy(policy), Some(scarce)),
        )
    }));
    trials
}
