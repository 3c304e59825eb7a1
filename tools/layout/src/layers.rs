//! The direction of dependencies between crates.

use std::collections::BTreeMap;

use crate::workspace::Crate;

/// A crate may depend on those in later rows, and on those after a `>` in its own.
#[rustfmt::skip]
pub const LAYERS: &[Layer] = &[
    ("Tests",         "toleo-guest-tests toleo-workloads toleo-layout > toleo-bench > toleo-harness", ""),
    ("Commands",      "toleo toleoctl toleo-init > toleo-fault-options", ""),
    ("Orchestration", "toleo-launcher toleo-sweep toleo-report > toleo-files", "clap"),
    ("Analysis",      "toleo-model toleo-trace", "toleo-engine toleo-link aes aes-gcm"),
    ("Emulation",     "toleo-plugin > toleo-postmortem > toleo-engine toleo-server > toleo-link > toleo-trip toleo-spdm", ""),
    ("Timing",        "toleo-timing", "aes aes-gcm toleo-framing toleo-text"),
    ("Common",        "toleo-stats > toleo-control toleo-journal toleo-text toleo-wire toleo-caches > toleo-counters > toleo-framing toleo-abi", ""),
];

/// Its name, its crates, and the crates that they must not reach, even through others.
pub type Layer = (&'static str, &'static str, &'static str);

/// Returns a line for each fault.
pub fn check(layers: &[Layer], crates: &[Crate]) -> Vec<String> {
    let steps = layers.iter().flat_map(|layer| layer.1.split('>').map(move |step| (step, layer)));
    let places: BTreeMap<_, _> = (steps.enumerate())
        .flat_map(|(depth, (step, layer))| {
            step.split_whitespace().map(move |it| (it, (depth, layer)))
        })
        .collect();
    let ours: BTreeMap<_, _> = crates.iter().map(|it| (it.name.as_str(), it)).collect();
    let gone = places.keys().filter(|name| !ours.contains_key(*name));
    let mut faults: Vec<_> =
        gone.map(|name| format!("there is no crate {name}: take it out of {}", file!())).collect();

    for (&name, this) in &ours {
        let Some(&(depth, (layer, _, unknown))) = places.get(name) else {
            faults.push(format!("{name} has no layer: give it one in {}", file!()));
            continue;
        };
        for other in &this.dependencies {
            if let Some((_, (its, ..))) = places.get(other.as_str()).filter(|it| it.0 <= depth) {
                faults.push(format!(
                    "{name} ({layer}) depends on {other} ({its}), which is not below it"
                ));
            }
        }
        for (other, route) in reached(this, &ours) {
            if unknown.split_whitespace().any(|it| it == other) {
                faults.push(format!("{layer} must know nothing of {other}, but {route}"));
            }
        }
    }
    faults
}

/// What a crate depends on, by itself or through others of ours, and by which route.
fn reached<'a>(start: &'a Crate, ours: &BTreeMap<&str, &'a Crate>) -> BTreeMap<&'a str, String> {
    let (mut routes, mut open) = (BTreeMap::new(), vec![(start, start.name.clone())]);
    while let Some((this, route)) = open.pop() {
        for name in this.dependencies.iter().map(String::as_str) {
            routes.entry(name).or_insert_with(|| {
                let route = format!("{route} -> {name}");
                open.extend(ours.get(name).map(|&next| (next, route.clone())));
                route
            });
        }
    }
    routes
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: &[Layer] = &[("Top", "a", "clap d"), ("Middle", "b c > d", ""), ("Low", "e", "")];

    fn faults(names: &str, dependencies: &[(&str, &str)]) -> Vec<String> {
        let new = |name: &str| Crate {
            name: name.to_owned(),
            dependencies: dependencies
                .iter()
                .filter(|it| it.0 == name)
                .map(|it| it.1.into())
                .collect(),
            roots: Vec::new(),
        };
        check(TABLE, &names.split(' ').map(new).collect::<Vec<_>>())
    }

    #[test]
    fn dependencies_point_down() {
        let faults = |dependencies: &[_]| faults("a b c d e", dependencies);
        assert_eq!(faults(&[("a", "b"), ("b", "e"), ("c", "d"), ("c", "clap")]), [""; 0]);
        assert_eq!(faults(&[("e", "b")]), ["e (Low) depends on b (Middle), which is not below it"]);
        assert_eq!([faults(&[("b", "c")]).len(), faults(&[("d", "c")]).len()], [1, 1]);
    }

    #[test]
    fn what_a_layer_must_not_know_is_not_reached_through_others() {
        assert_eq!(
            faults("a b c d e", &[("a", "b"), ("b", "clap"), ("b", "d")]),
            [
                "Top must know nothing of clap, but a -> b -> clap",
                "Top must know nothing of d, but a -> b -> d"
            ]
        );
    }

    #[test]
    fn the_table_and_the_workspace_name_the_same_crates() {
        assert!(faults("a b c d e f", &[]).concat().starts_with("f has no layer"));
        assert!(faults("a b c d", &[]).concat().starts_with("there is no crate e"));
    }
}
