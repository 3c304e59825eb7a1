//! The traces on which the model is held to other simulators.

/// A name, streams (none for scattered lines), one write in so many, and the mean clocks between
/// requests.
pub type Recipe = (&'static str, u64, u64, f64);

pub const RECIPES: [Recipe; 14] = [
    ("idle", 0, 0, 1000.0),
    ("stream-light", 1, 0, 40.0),
    ("stream-half", 1, 0, 16.0),
    ("stream-full", 1, 0, 8.0),
    ("streams-half", 4, 0, 10.0),
    ("streams-full", 4, 0, 5.5),
    ("random-light", 0, 0, 40.0),
    ("random-half", 0, 0, 10.0),
    ("random-full", 0, 0, 5.5),
    ("mixed-light", 0, 3, 40.0),
    ("mixed-half", 0, 3, 12.0),
    ("mixed-full", 0, 3, 6.5),
    ("copy-half", 2, 2, 14.0),
    ("copy-full", 2, 2, 7.0),
];

/// Each request's line, whether it writes, and its clock. They lie in 1 GiB.
pub fn requests((_, streams, writes, gap): Recipe) -> impl Iterator<Item = (u64, bool, u64)> {
    let (mut state, mut half_clocks) = (1_u64, 0);
    let mut random = move || {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        state >> 33
    };
    #[expect(clippy::cast_sign_loss, reason = "no gap is negative")]
    let (count, spread) = (if gap > 100.0 { 2000 } else { 30_000 }, (4.0 * gap) as u64 + 1);
    (0..count).map(move |index: u64| {
        half_clocks += random() % spread;
        let line = index
            .checked_div(streams)
            .map_or_else(&mut random, |step| index % streams * 3_000_017 + step);
        (line % (1 << 24), index.checked_rem(writes) == Some(1), half_clocks / 2)
    })
}
