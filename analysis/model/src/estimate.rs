//! A figure that comes from a sample, and how far the sample may have put it off.
//!
//! The sample's windows are dealt into batches. A figure is worked out from all of them, and again
//! with each batch left out in turn. How far those lie apart gives its error: this is the jackknife.

/// How many batches there are.
pub(crate) const BATCHES: usize = 16;
/// Student's t for 95% and one degree of freedom fewer.
const CONFIDENCE: f64 = 2.131;

#[derive(Clone, Copy)]
pub(crate) struct Estimate {
    pub(crate) value: f64,
    without: [f64; BATCHES],
}

impl Estimate {
    /// The ratio of two sums, of which each batch has its parts.
    pub(crate) fn of_ratio(parts: [(f64, f64); BATCHES]) -> Self {
        let (above, below) = parts.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
        let value = if below > 0.0 { above / below } else { 0.0 };
        let without = |part: (f64, f64)| match below - part.1 {
            rest if rest > 0.0 => (above - part.0) / rest,
            _ => value,
        };
        Self { value, without: parts.map(without) }
    }

    /// A figure that follows from this one.
    pub(crate) fn map(&self, figure: impl Fn(f64) -> f64) -> Self {
        Self { value: figure(self.value), without: self.without.map(figure) }
    }

    /// One that follows from two, which come from the same sample.
    pub(crate) fn with(&self, other: &Self, figure: impl Fn(f64, f64) -> f64) -> Self {
        let without = std::array::from_fn(|it| figure(self.without[it], other.without[it]));
        Self { value: figure(self.value, other.value), without }
    }

    /// Half the width of its 95% confidence interval, if the sample is this share of the run.
    pub(crate) fn error(&self, share: f64) -> f64 {
        let count = BATCHES as f64;
        let mean = self.without.iter().sum::<f64>() / count;
        let squares = self.without.iter().map(|it| (it - mean).powi(2)).sum::<f64>();
        CONFIDENCE * (squares * (count - 1.0) / count * (1.0 - share).max(0.0)).sqrt()
    }
}
