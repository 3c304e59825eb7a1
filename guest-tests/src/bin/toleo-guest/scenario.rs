//! The unit that the program runs.

/// A scenario takes the numbers after its name.
pub type Scenario = (&'static str, fn(&[usize]));
