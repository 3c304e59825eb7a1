//! The numbers that the guest's programs have given.

use std::collections::BTreeMap;

use toleo_wire::metric::{Metric, Names};

#[derive(Default)]
pub struct Metrics {
    names: Names,
    /// Each name with its last value.
    pub values: BTreeMap<String, f64>,
}

impl Metrics {
    /// Init has made the same check and has told the program, so a refusal needs no word here.
    pub fn set(&mut self, metric: Metric) {
        if self.names.admit(&metric).is_ok() {
            self.values.insert(metric.name, metric.value);
        }
    }
}
