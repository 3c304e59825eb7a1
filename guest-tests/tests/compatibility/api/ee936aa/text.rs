use std::path::Path;

use toleo_text::*;

functions! {
    read_toml_twice(path: impl AsRef<Path>) -> Result<(u64, u64), Error>;
}
