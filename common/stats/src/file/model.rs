//! The cost model's part of the stats.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Buses, Counts, Load, Study, Tiers};

/// What a run would cost in hardware.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Model {
    /// What it covers: `region` or `run`.
    pub scope: String,
    /// How pages were given to the pool: by their `address`, or by a `share`.
    pub placement: String,
    /// Whether the cores were followed instruction by instruction. If not, every miss is taken for
    /// an independent load, and hits in the caches cost nothing.
    pub follows_cores: bool,
    /// The parameters, as a model file has them.
    pub parameters: Map<String, Value>,
    /// The events that the costs follow from.
    pub counted: Counts,
    /// The same for each tier, if there is a pool.
    pub tiers: Option<Tiers<Counts>>,
    /// The part of them that was simulated.
    pub sampled: Sampled,
    /// The costs.
    pub modelled: Schemes,
    /// What Toleo adds on other machines, if that was asked for.
    pub study: Option<Study>,
    /// The version storage of each design, and last this run's mean.
    pub metadata: Vec<Metadata>,
}

/// The size of a sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Sampled {
    /// Its fills and write-backs.
    pub accesses: u64,
    /// All of them.
    pub of: u64,
}

/// One way of storing versions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Metadata {
    /// Its name.
    pub name: String,
    /// Bytes in an entry, or in a tree's leaf.
    pub entry_bytes: f64,
    /// Bytes that this protects.
    pub data_bytes: f64,
    /// Data for each byte of versions.
    pub ratio: f64,
}

/// Payload by its purpose. Headers and addresses are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Bytes {
    /// Lines, re-encrypted ones too.
    pub data: u64,
    /// MACs and upper versions.
    pub mac: u64,
    /// Stealth versions.
    pub stealth: u64,
    /// Nodes of the counter tree.
    pub tree: u64,
    /// Padding that makes reads and writes look alike.
    pub dummy: u64,
}

/// The same bytes by their bus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct BusBytes {
    /// To local DRAM.
    pub ddr: u64,
    /// To the CXL memory pool.
    pub cxl_memory: u64,
    /// To the device.
    pub cxl_toleo: u64,
}

/// The mean fill, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Latency {
    /// The L3's look-up, the bus with its queue, and the memory.
    pub memory: f64,
    /// AES.
    pub decryption: f64,
    /// Waiting for MACs.
    pub integrity: f64,
    /// Waiting for versions or the counter tree.
    pub freshness: f64,
    /// InvisiMem's second encryption.
    pub side_channel: f64,
    /// All of these.
    pub total: f64,
}

/// Nanoseconds within which so many percent of the fills end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Percentiles {
    /// The median.
    pub p50: f64,
    /// Nine in ten.
    pub p90: f64,
    /// All but one in a hundred.
    pub p99: f64,
}

/// What one scheme costs. All of it is modelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Cost {
    /// Traffic by purpose.
    pub bytes: Bytes,
    /// Traffic by bus.
    pub bus_bytes: BusBytes,
    /// All traffic, if the instructions are known.
    pub bytes_per_instruction: Option<f64>,
    /// Under load if the instructions or the times of arrival are known, and on idle buses if not.
    pub read_latency_ns: Latency,
    /// Half the width of the 95% confidence interval that the sample gives for its total.
    pub read_latency_error_ns: Option<f64>,
    /// The spread of its total, if there is a fill.
    pub read_latency_percentiles_ns: Option<Percentiles>,
    /// That load, if it is known.
    pub load: Option<Load>,
    /// The buses that it saturates. Their bandwidth then sets the time, and latency says little.
    pub saturated: Buses,
    /// The modelled time itself, if the instructions are known.
    pub seconds: Option<f64>,
    /// Half the width of the 95% confidence interval that the sample gives for that time.
    pub seconds_error: Option<f64>,
    /// Time against no protection, if the instructions are known.
    pub slowdown: Option<f64>,
    /// Half the width of the 95% confidence interval that the sample gives for that ratio.
    pub slowdown_error: Option<f64>,
}

/// Declares each scheme's key, and its name for people. Summaries and reports show what is listed.
macro_rules! schemes {
    ($($(#[$about:meta])* $key:ident = $title:literal,)*) => {
        /// The cost of each scheme.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[cfg_attr(test, derive(schemars::JsonSchema))]
        #[serde(default)]
        pub struct Schemes {
            $($(#[$about])* pub $key: Cost,)*
        }

        impl Schemes {
            /// Each one's key, and its name for people.
            pub const NAMES: &[(&str, &str)] = &[$((stringify!($key), $title),)*];

            /// Each one's key and cost, starting with no protection.
            pub fn each(&self) -> Vec<(&'static str, Cost)> {
                vec![$((stringify!($key), self.$key),)*]
            }

            /// The cost of the scheme that has this key.
            pub fn named_mut(&mut self, key: &str) -> Option<&mut Cost> {
                match key {
                    $(stringify!($key) => Some(&mut self.$key),)*
                    _ => None,
                }
            }
        }
    };
}

schemes! {
    /// The paper's NoProtect.
    none = "No protection",
    /// Encryption and MACs.
    ci = "CI",
    /// Those, and Toleo's versions.
    toleo = "Toleo",
    /// Those, and a counter tree instead.
    merkle = "Merkle tree",
    /// Smart memory throughout.
    invisimem = "InvisiMem",
}
