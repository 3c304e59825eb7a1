//! `make bench`: what protection costs against plain QEMU, and how the policies compare.
//!
//! Modes take turns within each round, and the host does the timing. Arguments name the sections
//! to run. The figures are also written to `target/bench.json`.

use serde_json::{Map, Value, json};
use toleo_guest_tests::{Guest, Run, checkout, scenario_program};

const ROUNDS: usize = 3;
const WORKLOADS: [&str; 6] = ["fault", "stream", "random", "sort", "hash", "fork_exec"];
const POLICIES: [&str; 3] = ["lru", "oldest", "largest"];

fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    let sections = [("slowdown", slowdown as fn() -> Value), ("policies", policies)];
    let chosen = sections
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name));
    let results: Map<_, _> =
        chosen.map(|(name, section)| ((*name).to_owned(), section())).collect();
    std::fs::write(checkout().join("target/bench.json"), format!("{:#}\n", Value::from(results)))
        .expect("target/ is writable");
}

/// The median of some figures, with the least and the most.
struct Spread([f64; 3]);

impl Spread {
    fn of(figures: impl Iterator<Item = f64>) -> Self {
        let mut figures: Vec<_> = figures.collect();
        figures.sort_by(f64::total_cmp);
        Self([figures[figures.len() / 2], figures[0], figures[figures.len() - 1]])
    }

    fn show(&self, decimals: usize) -> String {
        let [median, least, most] = self.0;
        format!("{median:.decimals$} ({least:.decimals$}-{most:.decimals$})")
    }

    fn json(&self) -> Value {
        json!({"median": self.0[0], "least": self.0[1], "most": self.0[2]})
    }
}

fn seconds(run: &Run, which: &str) -> f64 {
    run.expect("exited", 0).stats["seconds"][which].as_f64().expect("the stats have times")
}

fn slowdown() -> Value {
    println!("{:<12}{:>8}  {:<20}toleo / off", "workload", "off, s", "none / off");
    let mut results = Map::new();
    let mut compare = |name: &str, time: &dyn Fn(Guest) -> f64| {
        let rounds = [(); ROUNDS].map(|()| {
            ["off", "none", "toleo"].map(|mode| time(Guest::new(&format!("--mode {mode}"))))
        });
        let off = Spread::of(rounds.iter().map(|times| times[0]));
        let [none, toleo] =
            [1, 2].map(|mode| Spread::of(rounds.iter().map(|times| times[mode] / times[0])));
        println!("{name:<12}{:>8.2}  {:<20}{}", off.0[0], none.show(2), toleo.show(2));
        results.insert(
            name.to_owned(),
            json!({"off_seconds": off.json(), "none": none.json(), "toleo": toleo.json()}),
        );
        toleo.0[0]
    };
    compare("boot", &|guest| seconds(&guest.run(["true"]), "total"));
    let ratios = WORKLOADS.map(|name| {
        compare(name, &|guest| seconds(&guest.run([scenario_program(), name.into()]), "command"))
    });
    let mean = ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64);
    println!("geometric mean, boot aside: {mean:.2}\n");
    results.insert("geometric_mean".to_owned(), mean.into());
    results.into()
}

fn policies() -> Value {
    println!("{:<10}{:<24}{:<16}MiB re-encrypted", "policy", "REKEYs", "rejections");
    let script = r#"toleoctl policy "$1" && "$0" hot_and_cold"#;
    let program = scenario_program().display().to_string();
    let rounds = [(); ROUNDS].map(|()| {
        POLICIES.map(|policy| {
            Guest::new("--llc 256K --dynamic 256K").run(["sh", "-c", script, &program, policy])
        })
    });
    let row = |(index, policy): (usize, &str)| {
        let figure = |key, scale| {
            Spread::of(
                rounds.iter().map(|runs| runs[index].expect("exited", 0).count(key) as f64 * scale),
            )
        };
        let (rekeys, rejected) = (figure("requests.rekey", 1.0), figure("requests.rejected", 1.0));
        let mib = figure("engine.reencrypted_lines", 64.0 / f64::from(1 << 20));
        println!("{policy:<10}{:<24}{:<16}{}", rekeys.show(0), rejected.show(0), mib.show(1));
        (
            policy.to_owned(),
            json!({"rekeys": rekeys.json(), "rejected": rejected.json(), "reencrypted_mib": mib.json()}),
        )
    };
    POLICIES.into_iter().enumerate().map(row).collect()
}
