//! The paper's text and its published simulator, as two sets of parameters.

use std::str::FromStr;

use toleo_timing::Parameters;

/// Where the model's parameters start from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preset {
    /// The paper's text.
    #[default]
    Paper,
    /// Its simulator, `sniper-toleo` at commit 40f7ffc.
    Artifact,
}

type Change = fn(&mut Parameters);

/// Each way in which the simulator differs from the text, by its name.
pub(crate) const DIFFERENCES: [(&str, Change); 5] = [
    ("reach", |it| it.engine.tlb_entry_bytes = 16 << 20),
    ("direct_mapped", |it| it.engine.tlb_ways = 1),
    ("no_overflow", |it| it.engine.overflow_blocks = 0),
    ("fast_link", |it| it.toleo.gb_per_s *= 8.0),
    ("slow_device", |it| it.toleo.memory_latency_ns = 100.0),
];

impl Preset {
    /// Both of them.
    pub const ALL: [Self; 2] = [Self::Paper, Self::Artifact];

    /// As `--preset` takes it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Paper => "paper",
            Self::Artifact => "artifact",
        }
    }

    /// Its parameters.
    pub fn parameters(self) -> Parameters {
        let mut parameters = Parameters::default();
        if self == Self::Artifact {
            DIFFERENCES.iter().for_each(|(_, change)| change(&mut parameters));
        }
        parameters
    }
}

impl FromStr for Preset {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL
            .into_iter()
            .find(|it| it.name() == name)
            .ok_or_else(|| "give paper or artifact".to_owned())
    }
}
