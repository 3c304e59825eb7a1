//! DDR4 channels, command by command. The defaults are DRAMsim3's `DDR4_8Gb_x8_3200.ini`.

mod banks;
mod channel;
mod timings;

pub(super) use channel::{Channel, Mapping, Notice};
pub(super) use timings::Timings;
