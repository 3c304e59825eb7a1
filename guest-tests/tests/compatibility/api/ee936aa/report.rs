use std::fmt::Display;
use std::io;

use toleo_report::*;

structs! {
    Answer {}
    Row { median: Option<f64>, geometric_mean: Option<f64> }
}

traits! {
    Answer: Display;
    Error: From<plotters::drawing::DrawingAreaErrorKind<io::Error>>;
}

functions! {
    answer(runs: &[Run]) -> Answer;
}
