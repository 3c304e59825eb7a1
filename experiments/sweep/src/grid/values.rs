//! The values of a grid, each with an error that says what was expected.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, SeqAccess, Visitor};

/// A TOML value of the kinds that options have.
enum Value {
    Flag(bool),
    Word(String),
    List(Vec<Value>),
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, a number, true, false or a list of them")
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(Value::Flag(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(Value::Word(value.to_string()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(Value::Word(value.to_string()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(Value::Word(value.to_string()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(Value::Word(value.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| items.next_element().transpose());
        items.collect::<Result<_, _>>().map(Value::List)
    }
}

/// What one case gives an option.
pub enum Choice {
    /// The option alone, or not at all.
    Flag(bool),
    /// The option once for each word.
    Words(Vec<String>),
}

impl Choice {
    pub fn arguments(&self, option: &str) -> Vec<String> {
        match self {
            Self::Flag(set) => set.then(|| format!("--{option}")).into_iter().collect(),
            Self::Words(words) => words.iter().map(|word| format!("--{option}={word}")).collect(),
        }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(set) => write!(f, "{set}"),
            Self::Words(words) => f.write_str(&words.join("+")),
        }
    }
}

/// The values of an option that are crossed with the others'. There is at least one.
pub struct Choices(pub Vec<Choice>);

impl<'de> Deserialize<'de> for Choices {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let word = |value| match value {
            Value::Word(word) => Ok(word),
            _ => Err(Error::custom("expected only strings and numbers in a list within a list")),
        };
        let choice = |value| match value {
            Value::Flag(set) => Ok(Choice::Flag(set)),
            Value::Word(word) => Ok(Choice::Words(vec![word])),
            Value::List(words) => {
                words.into_iter().map(word).collect::<Result<_, _>>().map(Choice::Words)
            }
        };
        match Value::deserialize(deserializer)? {
            Value::List(values) if values.is_empty() => {
                Err(Error::custom("expected at least one value in the list"))
            }
            Value::List(values) => {
                values.into_iter().map(choice).collect::<Result<_, _>>().map(Self)
            }
            value => Ok(Self(vec![choice(value)?])),
        }
    }
}
