//! The cost model's file, and its part of the stats.

use std::path::Path;

use serde_json::{Value, json};
use toleo_engine::{Report, Tiers};
use toleo_model::{Counts, Parameters, Schemes, Tally, evaluate, evaluate_tiers, representations};

use crate::usage::Usage;

/// The paper's parameters, with the changes in a TOML file.
pub fn parameters(file: Option<&Path>) -> Result<Parameters, Usage> {
    let Some(path) = file else { return Ok(Parameters::default()) };
    let parameters: Parameters =
        toleo_text::read_toml(path).map_err(|error| Usage(format!("--model: {error}")))?;
    parameters.check().map_err(|why| Usage(format!("--model: {}: {why}", path.display())))?;
    Ok(parameters)
}

/// A run as the model has it.
pub struct Modelled {
    parameters: Parameters,
    counts: Counts,
    /// If the run has a pool.
    tiers: Option<Tiers<Counts>>,
    is_region: bool,
    pub schemes: Schemes,
}

impl Modelled {
    pub fn new(tally: &Tally, parameters: Parameters) -> Self {
        let ((counts, is_region), tiers) = (tally.counts(), tally.tier_counts());
        let schemes = match &tiers {
            Some(tiers) => evaluate_tiers(tiers, &parameters),
            None => evaluate(&counts, &parameters),
        };
        Self { parameters, counts, tiers, is_region, schemes }
    }

    pub fn to_json(&self, at_end: &Report) -> Value {
        let mut parameters = self.parameters;
        parameters.cxl_memory.share = Some(parameters.pool_share());
        json!({
            "scope": if self.is_region { "region" } else { "run" },
            "placement": if self.tiers.is_some() { "address" } else { "share" },
            "parameters": parameters,
            "counted": self.counts,
            "tiers": self.tiers,
            "modelled": self.schemes,
            "metadata": representations(&at_end.device),
        })
    }
}
