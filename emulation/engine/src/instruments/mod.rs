//! What a processor would not have: an attacker, a journal and a census.

pub(crate) mod attacker;
pub(crate) mod census;
pub(crate) mod journal;
