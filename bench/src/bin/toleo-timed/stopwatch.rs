//! Times short repetitions, so that some of them meet no other work on the host.

use std::hint::black_box;
use std::time::Instant;

/// The seconds of the fastest repetition.
pub fn best<T>(repetitions: usize, mut work: impl FnMut() -> T) -> f64 {
    let once = |_| {
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_secs_f64()
    };
    (0..repetitions).map(once).fold(f64::INFINITY, f64::min)
}
