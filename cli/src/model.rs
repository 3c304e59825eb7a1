//! The cost model's file, and its part of the stats.

use std::path::Path;

use serde_json::{Value, json};
use toleo_engine::Report;
use toleo_model::{Counts, Parameters, Schemes, Tally, evaluate, representations};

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
    is_region: bool,
    pub schemes: Schemes,
}

impl Modelled {
    pub fn new(tally: &Tally, parameters: Parameters) -> Self {
        let (counts, is_region) = tally.counts();
        Self { parameters, counts, is_region, schemes: evaluate(&counts, &parameters) }
    }

    pub fn to_json(&self, at_end: &Report) -> Value {
        json!({
            "scope": if self.is_region { "region" } else { "run" },
            "parameters": self.parameters,
            "counted": self.counts,
            "modelled": self.schemes,
            "metadata": representations(&at_end.device),
        })
    }
}
