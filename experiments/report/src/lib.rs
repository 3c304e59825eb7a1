//! Turns stats files into a page, a table and charts, which compare the runs with each other and
//! set their means beside the paper's.
//!
//! [`load()`] reads the runs, [`write()`] makes the files, and [`comparison()`] gives the means.

mod answer;
mod averages;
mod charts;
mod comparison;
mod csv_table;
mod error;
mod figure;
mod load;
mod measure;
mod output;
mod page;
mod paper;
mod run;
mod sizes;
mod unit;
mod variants;

pub use answer::{Answer, answer};
pub use comparison::{Comparison, Row, comparison};
pub use error::Error;
pub use figure::Basis;
pub use load::{MAX_FILE_SIZE, MAX_RUNS, load};
pub use output::{Outputs, write, write_evaluation};
pub use paper::Claim;
pub use run::Run;
pub use unit::Unit;
