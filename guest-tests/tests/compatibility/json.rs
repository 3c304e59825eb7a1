//! Holds today's JSON to the released. More keys are welcome.

use serde_json::Value;
use toleo_guest_tests::Home;

#[track_caller]
pub fn read(home: &Home, name: &str) -> Value {
    serde_json::from_str(&home.read(name)).unwrap()
}

/// Each key is there with its type. A released `null` says nothing about the type.
#[track_caller]
pub fn assert_keys(released: &Value, now: &Value) {
    assert_eq!(differences(released, now, false, ""), [""; 0]);
}

/// Each key is there with its value.
#[track_caller]
pub fn assert_values(released: &Value, now: &Value) {
    assert_eq!(differences(released, now, true, ""), [""; 0]);
}

fn differences(released: &Value, now: &Value, is_exact: bool, path: &str) -> Vec<String> {
    let is_kept = match (released, now) {
        (Value::Object(released), Value::Object(now)) => {
            let of_key = |(key, value)| match now.get(key) {
                Some(found) => differences(value, found, is_exact, &format!("{path}.{key}")),
                None => vec![format!("{path}.{key} is gone")],
            };
            return released.iter().flat_map(of_key).collect();
        }
        (Value::Array(released), Value::Array(now)) if !is_exact || released.len() == now.len() => {
            let of_item = |(value, found)| differences(value, found, is_exact, path);
            return released.iter().zip(now).flat_map(of_item).take(1).collect();
        }
        (Value::Number(was), Value::Number(is)) => {
            let [was_near, is_near] = [was, is].map(|it| it.as_f64().unwrap());
            let is_same = (was_near - is_near).abs() <= was_near.abs() * 1e-12;
            (was.is_f64() || !is.is_f64()) && (is_same || !is_exact)
        }
        (Value::Null, _)
        | (Value::Bool(_), Value::Bool(_))
        | (Value::String(_), Value::String(_)) => !is_exact || released == now,
        _ => false,
    };
    if is_kept { Vec::new() } else { vec![format!("{path} was {released}, and is {now}")] }
}

#[test]
fn only_additions_pass() {
    let passes = |now: &str, is_exact| {
        let [released, now] =
            [r#"{"a": [{"b": 1}], "c": null}"#, now].map(|it| it.parse().unwrap());
        differences(&released, &now, is_exact, "").is_empty()
    };
    assert!(passes(r#"{"a": [{"b": 1, "more": 2}], "c": null, "d": 3}"#, true));
    assert!(passes(r#"{"a": [{"b": 2}], "c": 3}"#, false));
    assert!(!passes(r#"{"a": [{"b": 2}], "c": null}"#, true));
    assert!(!passes(r#"{"a": [], "c": null}"#, true));
    assert!(!passes(r#"{"a": [{"b": 1}]}"#, false));
    for a in ["[{}]", r#"[{"b": 1.0}]"#, r#"[{"b": "1"}]"#, r#"[{"b": null}]"#, "{}"] {
        assert!(!passes(&format!(r#"{{"a": {a}, "c": null}}"#), false), "{a}");
    }
}
