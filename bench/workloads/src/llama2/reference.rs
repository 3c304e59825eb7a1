//! A step of the transformer straight from its formulas, in double precision.
//!
//! It shares no arithmetic with the decoder, whose work it checks.

use anyhow::{Result, ensure};

use super::decoder::KvCache;
use super::model::{Model, NORM_EPSILON, ROPE_BASE};

/// The error allowed to single precision, in activations and logits of about 1.
const TOLERANCE: f64 = 1e-3;

fn inner(weights: &[f32], vector: &[f64]) -> f64 {
    weights.iter().zip(vector).map(|(&weight, x)| f64::from(weight) * x).sum()
}

fn product(matrix: &[f32], vector: &[f64]) -> Vec<f64> {
    matrix.chunks(vector.len()).map(|row| inner(row, vector)).collect()
}

fn sum(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

fn normalised(vector: &[f64], gains: &[f32]) -> Vec<f64> {
    let mean_square = vector.iter().map(|x| x * x).sum::<f64>() / vector.len() as f64;
    let root = (mean_square + f64::from(NORM_EPSILON)).sqrt();
    vector.iter().zip(gains).map(|(x, &gain)| f64::from(gain) * x / root).collect()
}

fn rotated(vector: &[f64], head_dim: usize, position: usize) -> Vec<f64> {
    let element = |i: usize| {
        let exponent = ((i % head_dim) & !1) as f64 / head_dim as f64;
        let angle = position as f64 * f64::from(ROPE_BASE).powf(-exponent);
        let partner = if i % 2 == 0 { -vector[i + 1] } else { vector[i - 1] };
        vector[i] * angle.cos() + partner * angle.sin()
    };
    (0..vector.len()).map(element).collect()
}

fn attention(query: &[f64], cache: &KvCache, head_dim: usize, position: usize) -> Vec<f64> {
    let mut attended = Vec::new();
    for (head, part) in query.chunks(head_dim).enumerate() {
        let starts = || (0..=position).map(|earlier| earlier * query.len() + head * head_dim);
        let weight = |at| (inner(&cache.keys[at..], part) / (head_dim as f64).sqrt()).exp();
        let weights: Vec<_> = starts().map(weight).collect();
        attended.extend((0..head_dim).map(|i| {
            let values: Vec<_> = starts().map(|at| cache.values[at + i]).collect();
            inner(&values, &weights) / weights.iter().sum::<f64>()
        }));
    }
    attended
}

/// Verifies the keys, values and token that the step at `position` made of the earlier ones.
pub fn check_step(
    model: &Model,
    caches: &[KvCache],
    tokens: &[usize],
    position: usize,
) -> Result<()> {
    let head_dim = model.shape.head_dim();
    let is_cached = |rows: &[f32], row: Vec<f64>| {
        let cached = &rows[position * row.len()..];
        row.iter().zip(cached).all(|(x, &cached)| (x - f64::from(cached)).abs() <= TOLERANCE)
    };
    let mut x: Vec<f64> = model.embedding(tokens[position]).iter().map(|&x| x.into()).collect();
    for (depth, (layer, cache)) in model.layers.iter().zip(caches).enumerate() {
        let input = normalised(&x, &layer.attention_norm);
        let key = rotated(&product(&layer.key, &input), head_dim, position);
        ensure!(
            is_cached(&cache.keys, key) && is_cached(&cache.values, product(&layer.value, &input)),
            "layer {depth} cached a wrong key or value at position {position}"
        );
        let query = rotated(&product(&layer.query, &input), head_dim, position);
        x = sum(&x, &product(&layer.output, &attention(&query, cache, head_dim, position)));

        let input = normalised(&x, &layer.feed_forward_norm);
        let gated = product(&layer.gate, &input).into_iter().zip(product(&layer.up, &input));
        let hidden: Vec<_> = gated.map(|(g, up)| up * g * (1.0 + (g / 2.0).tanh()) / 2.0).collect();
        x = sum(&x, &product(&layer.down, &hidden));
    }
    let logits = product(&model.classifier, &normalised(&x, &model.final_norm));
    let chosen = tokens[position + 1];
    ensure!(
        logits.iter().all(|&logit| logit <= logits[chosen] + TOLERANCE),
        "token {chosen} is not the likeliest after position {position}"
    );
    Ok(())
}
