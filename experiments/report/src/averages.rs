//! Three ways to sum a figure up over workloads.

/// `None` for no values.
pub fn mean(values: &[f64]) -> Option<f64> {
    Some(values.iter().sum::<f64>() / values.len() as f64).filter(|mean| mean.is_finite())
}

pub fn median(values: &[f64]) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    mean(sorted.get(sorted.len().checked_sub(1)? / 2..=sorted.len() / 2)?)
}

/// Of each value plus `base`, less `base`. So with 100, percents that are added become factors.
pub fn geometric_mean(values: &[f64], base: f64) -> Option<f64> {
    mean(&Vec::from_iter(values.iter().map(|value| (value + base).ln())))
        .map(|log| log.exp() - base)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_large_value_moves_only_the_mean_far() {
        let added = [0.0, 700.0, 0.0];
        assert_eq!(
            (median(&added), median(&added[..2]), median(&[])),
            (Some(0.0), Some(350.0), None)
        );
        assert_eq!(geometric_mean(&added, 100.0).map(f64::round), Some(100.0));
        assert_eq!((geometric_mean(&added, 0.0), mean(&[])), (None, None));
    }
}
