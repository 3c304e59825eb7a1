//! The faults that have been raised, and those that wait for their turn.

use std::collections::VecDeque;

use toleo_stats::RaisedFault;
use toleo_wire::fault::Fault;

use super::events::Asker;

#[derive(Default)]
pub struct Faults {
    pub raised: Vec<RaisedFault>,
    pub waiting: VecDeque<(Fault, Asker)>,
    /// Who waits for init to tell the kernel of the last fault that was raised.
    pub with_init: Option<Asker>,
}
