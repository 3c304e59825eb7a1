//! Types as JSON objects.

use serde::Serialize;
use serde_json::{Map, Value};

/// The keys and values of a struct.
///
/// # Panics
///
/// If JSON would not have the value as an object.
pub fn to_table(value: &impl Serialize) -> Map<String, Value> {
    let Ok(Value::Object(keys)) = serde_json::to_value(value) else { panic!("it is no struct") };
    keys
}
