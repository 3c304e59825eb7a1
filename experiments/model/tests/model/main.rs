//! The model against figures worked out by hand, and against other simulators.

mod counts;
mod peers;
mod rig;
mod timing;
mod traces;
