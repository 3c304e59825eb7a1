//! The modelled machine's three buses: how busy each one is, and which are saturated.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The share of each bus's bandwidth that all cores use, from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Load {
    /// Local DRAM's channels.
    pub ddr: f64,
    /// The link to the CXL memory pool.
    pub cxl_memory: f64,
    /// The link to the device.
    pub cxl_toleo: f64,
}

impl Load {
    /// A bus counts as saturated when at least this share of its bandwidth is in use.
    pub const SATURATED: f64 = 0.9;

    /// The buses whose load is [`Self::SATURATED`] or more.
    pub fn saturated(&self) -> Buses {
        let [ddr, cxl_memory, cxl_toleo] =
            [self.ddr, self.cxl_memory, self.cxl_toleo].map(|load| load >= Self::SATURATED);
        Buses { ddr, cxl_memory, cxl_toleo }
    }
}

/// A set of buses. JSON has it as a list of their names.
///
/// It displays in words, such as "local DRAM and the link to Toleo".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Bus>", into = "Vec<Bus>")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[cfg_attr(
    feature = "schema",
    schemars(with = "Vec<Bus>", description = "A set of buses, by their names.")
)]
pub struct Buses {
    /// Whether it has local DRAM's channels.
    pub ddr: bool,
    /// Whether it has the link to the CXL memory pool.
    pub cxl_memory: bool,
    /// Whether it has the link to the device.
    pub cxl_toleo: bool,
}

/// Local DRAM's channels, the link to the CXL memory pool, or the link to the device.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
enum Bus {
    Ddr,
    CxlMemory,
    CxlToleo,
}

impl Buses {
    /// Whether it has no bus.
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// The names that the stats give to its buses: `ddr`, `cxl_memory` and `cxl_toleo`.
    pub fn names(self) -> Vec<&'static str> {
        self.select(["ddr", "cxl_memory", "cxl_toleo"])
    }

    /// Takes one item for each bus, and keeps those of the buses in the set.
    fn select<T>(self, items: [T; 3]) -> Vec<T> {
        let members = [self.ddr, self.cxl_memory, self.cxl_toleo];
        items.into_iter().zip(members).filter_map(|(item, has)| has.then_some(item)).collect()
    }
}

impl From<Vec<Bus>> for Buses {
    fn from(list: Vec<Bus>) -> Self {
        Self {
            ddr: list.contains(&Bus::Ddr),
            cxl_memory: list.contains(&Bus::CxlMemory),
            cxl_toleo: list.contains(&Bus::CxlToleo),
        }
    }
}

impl From<Buses> for Vec<Bus> {
    fn from(buses: Buses) -> Self {
        buses.select([Bus::Ddr, Bus::CxlMemory, Bus::CxlToleo])
    }
}

impl fmt::Display for Buses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.select(["local DRAM", "the link to the pool", "the link to Toleo"])[..] {
            [] => f.write_str("no bus"),
            [only] => f.write_str(only),
            [others @ .., last] => write!(f, "{} and {last}", others.join(", ")),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn saturated_buses_are_a_list_of_names_and_can_be_said_in_words() {
        for ([ddr, cxl_memory, cxl_toleo], names, words) in [
            ([0.89, 0.0, f64::NAN], json!([]), "no bus"),
            ([0.0, 0.9, 0.5], json!(["cxl_memory"]), "the link to the pool"),
            ([1.0, 0.0, 0.9], json!(["ddr", "cxl_toleo"]), "local DRAM and the link to Toleo"),
        ] {
            let buses = Load { ddr, cxl_memory, cxl_toleo }.saturated();
            assert_eq!([&json!(buses), &json!(buses.names())], [&names; 2]);
            assert_eq!(Buses::deserialize(&names).unwrap(), buses);
            assert_eq!((&*buses.to_string(), buses.is_empty()), (words, words == "no bus"));
        }
    }
}
