//! Stats files with every key, and reports of them.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};
use tempfile::TempDir;
use toleo_report::{Outputs, Run, load, write};

/// A run of 100,000 pages, of which `uneven` percent are uneven and a tenth as many are full.
pub fn stats(label: &str, uneven: u64) -> Value {
    let pages = |all: u64| {
        let (uneven, full) = (all * uneven / 100, all * uneven / 1000);
        json!({"flat": all - uneven - full, "uneven": uneven, "full": full})
    };
    let sample = |index: u64| {
        let mut sample = pages(1000 * (1 + index * (3 + uneven % 5) % 100));
        sample["seconds"] = json!(index as f64 * (1 + uneven) as f64 / 50.0);
        sample["fills"] = json!(index * 1000);
        sample["local"] = json!({"pages_in_use": 64_000 - 1000 * index});
        sample["pool"] = json!({"pages_in_use": 1000 * index});
        sample
    };
    let cells = |frames: fn(u64, u64) -> u64| {
        let used = |cell: u64| u64::from(cell < 300 || cell > 1500 + 40 * uneven);
        Vec::from_iter((0..4096).map(|cell| used(cell) * frames(cell, uneven)))
    };
    let tier = |address: u64, bytes: u64, tenths: u64| {
        json!({
            "address": address, "bytes": bytes, "fills": 100 * tenths, "write_backs": 50 * tenths,
            "version_hits": 97 * tenths, "version_misses": 3 * tenths, "updates": 50 * tenths,
            "resets": tenths, "rekeys": 0, "pages": pages(10_000 * tenths), "pages_in_use": 9000 * tenths,
        })
    };
    let extra = uneven as f64;
    let costs = |bytes: [f64; 4], ns: [f64; 4], slowdown: f64| {
        let bytes = bytes.map(|count| count.to_string().parse::<u64>().unwrap());
        json!({
            "bytes": {"data": 1000, "mac": bytes[0], "stealth": bytes[1], "tree": bytes[2], "dummy": bytes[3]},
            "bus_bytes": {"ddr": 900, "cxl_memory": 100, "cxl_toleo": bytes[1]},
            "bytes_per_instruction": 0.5,
            "read_latency_ns": {
                "memory": 80, "decryption": ns[0], "integrity": ns[1], "freshness": ns[2],
                "side_channel": ns[3], "total": 80.0 + ns.iter().sum::<f64>(),
            },
            "slowdown": slowdown,
        })
    };
    json!({
        "schema": 1, "outcome": "exited", "exit_code": 0, "message": null, "label": label,
        "config": {"command": ["/bin/work", "--size", "a lot"], "mode": "toleo", "seed": 1},
        "seconds": {"total": 12.5, "command": 10.0},
        "pages": pages(100_000),
        "peak": {"uneven": 1, "full": 1, "dynamic_bytes": 272},
        "requests": {"read": 20, "update": 500, "uv_update": 1, "reset": 9, "rekey": 0, "rejected": 0},
        "engine": {
            "accesses": 20_000, "fills": 1000, "write_backs": 500,
            "version_hits": 1000 - 10 * uneven, "version_misses": 10 * uneven,
            "mac_hits": 750, "mac_misses": 25 * uneven,
        },
        "owners": {"kernel": {"flat": 700, "uneven": 250, "full": 50}, "user": pages(99_000)},
        "tiers": {"local": tier(0, 128 << 20, 3), "pool": tier(256 << 20, 256 << 20, 7)},
        "unprotected": [],
        "timeline": Vec::from_iter((0..64).map(sample)),
        "map": {
            "frames_per_cell": 32,
            "flat": cells(|cell, _| 20 + cell / 64 % 3),
            "free": cells(|cell, _| cell / 256),
            "uneven": cells(|cell, uneven| cell / 128 * uneven % 10),
            "full": cells(|cell, _| u64::from(cell % 500 == 7)),
        },
        "model": {
            "scope": "run",
            "parameters": {"aes_cycles": 40},
            "counted": {"instructions": 2000, "fills": 1000, "write_backs": 500},
            "modelled": {
                "none": costs([0.0; 4], [0.0; 4], 1.0),
                "ci": costs([240.0, 0.0, 0.0, 0.0], [16.0, 24.0, 0.0, 0.0], 1.1 + extra / 100.0),
                "toleo": costs([240.0, extra, 0.0, 0.0], [16.0, 24.0, extra, 0.0], 1.1 + extra / 80.0),
                "merkle": costs([240.0, 0.0, 90.0 * extra, 0.0], [16.0, 24.0, 9.0 * extra, 0.0], 1.3 + extra / 20.0),
                "invisimem": costs([125.0, 0.0, 0.0, 600.0], [32.0, 8.0, 0.0, 40.0], 1.3),
            },
            "metadata": [{"name": "Toleo, flat", "entry_bytes": 12, "data_bytes": 4096, "ratio": 341.3}],
        },
    })
}

/// A run under `--clock model` whose region took `seconds`, with a throughput.
pub fn timed(label: &str, mode: &str, seconds: f64, ops: f64) -> Value {
    let spent = json!({"instructions": 50, "caches": 10, "memory": 30, "host": 4, "idle": 6});
    let clock = json!({"scheme": mode, "seconds": 100, "region_seconds": seconds, "spent": spent});
    let mut run =
        with(stats(label, 10), json!({"clock": clock, "metrics": {"ops_per_second": ops}}));
    run["config"]["mode"] = json!(mode);
    for (place, scheme) in (1..).zip(["none", "ci", "toleo", "merkle", "invisimem"]) {
        let cost = &mut run["model"]["modelled"][scheme];
        cost["seconds"] = json!(10 * place);
        cost["seconds_error"] = json!(f64::from(place) / 10.0);
    }
    run
}

/// The same run, with these keys replaced.
pub fn with(mut stats: Value, changes: Value) -> Value {
    stats.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    stats
}

/// A directory of stats files.
pub struct Folder(pub TempDir);

impl Folder {
    pub fn of(runs: &[Value]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (index, run) in runs.iter().enumerate() {
            fs::write(folder.file(&format!("{index}.json")), run.to_string()).unwrap();
        }
        folder
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.file(name)).unwrap()
    }

    pub fn runs(&self) -> Vec<Run> {
        load(&[self.0.path()]).unwrap()
    }

    /// Writes `report.html`, `runs.csv` and `svg/`.
    pub fn report(self) -> Self {
        let [html, csv, svg] = ["report.html", "runs.csv", "svg"].map(|name| Some(self.file(name)));
        write(&self.runs(), &Outputs { html, csv, svg }).unwrap();
        self
    }

    pub fn rows(&self) -> Vec<HashMap<String, String>> {
        let mut reader = csv::Reader::from_path(self.file("runs.csv")).unwrap();
        reader.deserialize().map(Result::unwrap).collect()
    }
}
