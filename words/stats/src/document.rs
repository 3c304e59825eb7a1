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
        if let Some(key) = ["schema", "outcome", "exit_code"].iter().find(|key| json[key].is_null())
        {
            return Err(foreign(&format_args!("missing field `{key}`")));
        }
        Ok(Self { stats: Stats::deserialize(&json).map_err(|error| foreign(&error))?, json })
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
