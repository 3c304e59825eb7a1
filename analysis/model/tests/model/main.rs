//! The model against figures worked out by hand, and against other simulators.

mod cores;
mod counts;
mod peers;
mod rig;
mod sampling;
mod timing;
mod traces;
