//! How a launcher steers its engine: the orders, the attacks that it can ask for, and the engine's
//! answers. The guest has no part in them.

mod attacks;
mod orders;
mod stop;

pub use attacks::{Attack, Injection};
pub use orders::{Event, Order};
pub use stop::{Cause, Stop};
