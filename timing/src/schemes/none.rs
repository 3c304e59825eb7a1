//! The paper's NoProtect: only the lines move.

use toleo_stats::{Bytes, Counts};

use super::scheme::{Scheme, data_bytes};
use crate::parameters::Parameters;

pub(super) struct NoProtect;

impl Scheme for NoProtect {
    fn name(&self) -> &'static str {
        "none"
    }

    fn bytes(&self, counts: &Counts, _: &Parameters) -> Bytes {
        data_bytes(counts)
    }
}
