//! Reads a stats file of any release.

use std::ops::Deref;

use serde::Deserialize;
use serde_json::Value;

use crate::{SCHEMA, Stats};

/// Why some text is no stats file that can be read.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// It is something else.
    #[error("this is no stats file ({0}): give files that --stats wrote")]
    Foreign(String),
    /// A later release wrote it, in another format.
    #[error("it has schema {0}, and this reads {SCHEMA}: use a newer toleo")]
    Newer(u64),
}

/// A stats file that has been read.
///
/// It stands for its [`Stats`], in which a key that the file lacks has its default. To tell those
/// apart, or to take a figure by its name, use [`Self::get`].
#[derive(Clone, Debug, Default)]
pub struct Document {
    stats: Stats,
    json: Value,
}

impl Deref for Document {
    type Target = Stats;

    fn deref(&self) -> &Stats {
        &self.stats
    }
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(keys) => {
            keys.retain(|_, value| !value.is_null());
            keys.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

/// Other programs may write a count as `1000.0`.
fn drop_fractions(value: &mut Value) {
    match value {
        Value::Object(keys) => keys.values_mut().for_each(drop_fractions),
        Value::Array(items) => items.iter_mut().for_each(drop_fractions),
        Value::Number(number) if number.is_f64() => {
            if let Some(Ok(whole)) = number.to_string().strip_suffix(".0").map(str::parse::<u64>) {
                *number = whole.into();
            }
        }
        _ => {}
    }
}

/// `json` is what `text` holds.
fn typed(json: &Value, text: &[u8]) -> Result<Stats, String> {
    let leniently = |_| {
        let mut json = json.clone();
        drop_fractions(&mut json);
        Stats::deserialize(&json).map_err(|error| error.to_string())
    };
    // Only the text has lines and columns.
    let with_place = |why: String| {
        let placed = serde_json::from_slice::<Stats>(text).err().map(|error| error.to_string());
        placed.filter(|placed| placed.starts_with(&why)).unwrap_or(why)
    };
    Stats::deserialize(json).or_else(leniently).map_err(with_place)
}

impl Document {
    /// Only `schema`, `outcome` and `exit_code` are needed. Unknown keys are ignored, and null is
    /// as good as no key.
    pub fn parse(text: &[u8]) -> Result<Self, ReadError> {
        let foreign = |why: &dyn ToString| ReadError::Foreign(why.to_string());
        if !text.trim_ascii_start().starts_with(b"{") {
            return Err(foreign(&"it is no JSON object"));
        }
        let mut json: Value = serde_json::from_slice(text).map_err(|error| foreign(&error))?;
        drop_nulls(&mut json);
        match json["schema"].as_u64() {
            Some(0) => return Err(foreign(&"there is no schema 0")),
            Some(newer) if newer > SCHEMA => return Err(ReadError::Newer(newer)),
            _ => {}
        }
        let stats = typed(&json, text).map_err(|why| foreign(&why))?;
        if let Some(key) = ["schema", "outcome", "exit_code"].iter().find(|key| json[key].is_null())
        {
            return Err(foreign(&format_args!("missing field `{key}`")));
        }
        Ok(Self { stats, json })
    }

    /// The value under keys such as `requests.rekey`, if the file has one.
    pub fn get(&self, keys: &str) -> Option<&Value> {
        keys.split('.').try_fold(&self.json, |value, key| value.get(key))
    }

    /// The same for a number.
    pub fn number(&self, keys: &str) -> Option<f64> {
        self.get(keys)?.as_f64()
    }
}
