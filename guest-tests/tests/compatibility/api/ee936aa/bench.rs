use std::fmt::Debug;

use toleo_bench::*;

structs! {
    soak::Sample { device: u64, engine: u64, kernel: u64 }
}

traits! {
    soak::Sample: Copy, Debug;
}

functions! {
    soak::soak(rounds: usize, seconds: usize, on_round: impl FnMut(usize, soak::Sample))
        -> toleo_harness::Run;
}
