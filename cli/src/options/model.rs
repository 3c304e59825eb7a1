//! The model's parameters: a preset, and the file of `--model`.

use std::path::Path;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::Value;
use toleo_launcher::Usage;
use toleo_model::{Parameters, Preset};

#[derive(Clone, Copy, clap::Args)]
pub struct PresetArg {
    /// The machine to model: that of the paper's text (paper), or of its simulator (artifact) [default: paper]
    #[arg(long, value_name = "NAME", value_parser = preset_parser())]
    pub preset: Option<Preset>,
}

fn preset_parser() -> impl TypedValueParser<Value = Preset> {
    PossibleValuesParser::new(Preset::ALL.map(Preset::name)).try_map(|name| name.parse::<Preset>())
}

impl PresetArg {
    /// The preset's parameters, with the changes in a TOML file.
    pub fn parameters(self, file: Option<&Path>) -> Result<Parameters, Usage> {
        let start = self.preset.unwrap_or_default().parameters();
        let Some(path) = file else { return Ok(start) };
        // Read as parameters it has its faults named by their lines, and as a table it has only its own keys.
        let (whole, keys): (Parameters, Value) = toleo_text::read_toml_twice(path)
            .map_err(|error| Usage(format!("--model: {error}")))?;
        let refuse = |why: String| Usage(format!("--model: {}: {why}", path.display()));
        whole.check().map_err(refuse)?;
        let (whole, mut merged) = (toleo_stats::to_table(&whole), toleo_stats::to_table(&start));
        for (table, keys) in keys.as_object().into_iter().flatten() {
            match keys.as_object() {
                Some(keys) => {
                    keys.keys().for_each(|key| merged[table][key] = whole[table][key].clone())
                }
                None => merged[table] = whole[table].clone(),
            }
        }
        let parameters = serde_json::from_value::<Parameters>(merged.into());
        let parameters = parameters.map_err(|error| refuse(error.to_string()))?;
        parameters.check().map(|()| parameters).map_err(refuse)
    }
}
