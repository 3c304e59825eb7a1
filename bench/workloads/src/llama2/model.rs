//! A transformer's generated weights. Matrices are row-major, with a row for each output.

use std::iter;

use rand::{Rng, RngExt};

use crate::workload::Random;

pub const NORM_EPSILON: f32 = 1e-5;
pub const ROPE_BASE: f32 = 10_000.0;

#[derive(Clone, Copy)]
pub struct Shape {
    pub dim: usize,
    pub hidden: usize,
    pub layers: usize,
    pub heads: usize,
    pub vocabulary: usize,
}

pub struct Layer {
    pub attention_norm: Vec<f32>,
    pub query: Vec<f32>,
    pub key: Vec<f32>,
    pub value: Vec<f32>,
    pub output: Vec<f32>,
    pub feed_forward_norm: Vec<f32>,
    pub gate: Vec<f32>,
    pub up: Vec<f32>,
    pub down: Vec<f32>,
}

pub struct Model {
    pub shape: Shape,
    pub embeddings: Vec<f32>,
    pub layers: Vec<Layer>,
    pub final_norm: Vec<f32>,
    pub classifier: Vec<f32>,
}

/// Weights of about ±1/√`columns`, so that a product keeps its input's magnitude.
///
/// Only the sign and mantissa are drawn, which takes no floating-point arithmetic.
fn matrix(rows: usize, columns: usize, random: &mut Random) -> Vec<f32> {
    const EXPONENT: u32 = 0x7f80_0000;
    let exponent = (columns as f32).sqrt().recip().to_bits() & EXPONENT;
    let weight = || f32::from_bits((random.next_u32() & !EXPONENT) | exponent);
    iter::repeat_with(weight).take(rows * columns).collect()
}

fn gains(dim: usize, random: &mut Random) -> Vec<f32> {
    (0..dim).map(|_| random.random_range(0.5..1.5)).collect()
}

impl Shape {
    pub fn head_dim(&self) -> usize {
        self.dim / self.heads
    }
}

impl Model {
    pub fn generate(shape: Shape, random: &mut Random) -> Self {
        let Shape { dim, hidden, vocabulary, .. } = shape;
        let layer = |_| Layer {
            attention_norm: gains(dim, random),
            query: matrix(dim, dim, random),
            key: matrix(dim, dim, random),
            value: matrix(dim, dim, random),
            output: matrix(dim, dim, random),
            feed_forward_norm: gains(dim, random),
            gate: matrix(hidden, dim, random),
            up: matrix(hidden, dim, random),
            down: matrix(dim, hidden, random),
        };
        Self {
            shape,
            layers: (0..shape.layers).map(layer).collect(),
            embeddings: matrix(vocabulary * dim, 1, random),
            final_norm: gains(dim, random),
            classifier: matrix(vocabulary, dim, random),
        }
    }

    pub fn embedding(&self, token: usize) -> &[f32] {
        &self.embeddings[token * self.shape.dim..][..self.shape.dim]
    }

    pub fn bytes(&self) -> usize {
        let Shape { dim, hidden, layers, vocabulary, .. } = self.shape;
        size_of::<f32>() * dim * (layers * (4 * dim + 3 * hidden + 2) + 2 * vocabulary + 1)
    }
}
