//! The file of `--model`.

use std::path::Path;

use toleo_launcher::Usage;
use toleo_model::Parameters;

/// The paper's parameters, with the changes in a TOML file.
pub fn parameters(file: Option<&Path>) -> Result<Parameters, Usage> {
    let Some(path) = file else { return Ok(Parameters::default()) };
    let parameters: Parameters =
        toleo_text::read_toml(path).map_err(|error| Usage(format!("--model: {error}")))?;
    parameters.check().map_err(|why| Usage(format!("--model: {}: {why}", path.display())))?;
    Ok(parameters)
}
