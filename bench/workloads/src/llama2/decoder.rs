//! The forward pass for one token, in single precision and in buffers that every step reuses.

use super::model::{Layer, Model, NORM_EPSILON, ROPE_BASE, Shape};

/// A layer's keys and values, with a row for each position.
#[derive(Clone)]
pub struct KvCache {
    pub keys: Vec<f32>,
    pub values: Vec<f32>,
}

pub struct Decoder {
    shape: Shape,
    pub caches: Vec<KvCache>,
    residual: Vec<f32>,
    normed: Vec<f32>,
    query: Vec<f32>,
    attended: Vec<f32>,
    /// The sine and cosine by which each pair of a head turns at this position.
    rotations: Vec<(f32, f32)>,
    attention: Vec<f32>,
    hidden: Vec<f32>,
    logits: Vec<f32>,
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Hands each element of `output` to `store`, with its element of `matrix` times `input`.
fn multiply(output: &mut [f32], matrix: &[f32], input: &[f32], store: impl Fn(&mut f32, f32)) {
    for (output, row) in output.iter_mut().zip(matrix.chunks_exact(input.len())) {
        store(output, dot(row, input));
    }
}

fn assign(output: &mut f32, product: f32) {
    *output = product;
}

fn add(output: &mut f32, product: f32) {
    *output += product;
}

fn rms_norm(output: &mut [f32], input: &[f32], gains: &[f32]) {
    let scale = (dot(input, input) / input.len() as f32 + NORM_EPSILON).sqrt().recip();
    for ((output, input), gain) in output.iter_mut().zip(input).zip(gains) {
        *output = input * scale * gain;
    }
}

fn rope(vector: &mut [f32], rotations: &[(f32, f32)]) {
    for (pair, (sin, cos)) in vector.chunks_exact_mut(2).zip(rotations.iter().cycle()) {
        (pair[0], pair[1]) = (pair[0] * cos - pair[1] * sin, pair[0] * sin + pair[1] * cos);
    }
}

fn softmax(scores: &mut [f32]) {
    let most = scores.iter().copied().fold(f32::MIN, f32::max);
    scores.iter_mut().for_each(|score| *score = (*score - most).exp());
    let total: f32 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= total);
}

impl Decoder {
    pub fn new(shape: Shape, positions: usize) -> Self {
        let rows = || vec![0.0; positions * shape.dim];
        Self {
            shape,
            caches: vec![KvCache { keys: rows(), values: rows() }; shape.layers],
            residual: vec![0.0; shape.dim],
            normed: vec![0.0; shape.dim],
            query: vec![0.0; shape.dim],
            attended: vec![0.0; shape.dim],
            rotations: vec![(0.0, 1.0); shape.head_dim() / 2],
            attention: vec![0.0; positions],
            hidden: vec![0.0; shape.hidden],
            logits: vec![0.0; shape.vocabulary],
        }
    }

    /// Takes in the token at `position`, and returns the likeliest to follow.
    pub fn step(&mut self, model: &Model, token: usize, position: usize) -> usize {
        let pairs = self.rotations.len() as f32;
        for (pair, rotation) in self.rotations.iter_mut().enumerate() {
            *rotation = (position as f32 / ROPE_BASE.powf(pair as f32 / pairs)).sin_cos();
        }
        self.residual.copy_from_slice(model.embedding(token));
        for (depth, layer) in model.layers.iter().enumerate() {
            self.attend(layer, depth, position);
            self.feed_forward(layer);
        }
        rms_norm(&mut self.normed, &self.residual, &model.final_norm);
        multiply(&mut self.logits, &model.classifier, &self.normed, assign);
        let likelier = |a: usize, b: usize| if self.logits[b] > self.logits[a] { b } else { a };
        (0..self.logits.len()).fold(0, likelier)
    }

    fn attend(&mut self, layer: &Layer, depth: usize, position: usize) {
        let (dim, head_dim) = (self.shape.dim, self.shape.head_dim());
        let KvCache { keys, values } = &mut self.caches[depth];
        let row = position * dim..(position + 1) * dim;
        rms_norm(&mut self.normed, &self.residual, &layer.attention_norm);
        multiply(&mut self.query, &layer.query, &self.normed, assign);
        multiply(&mut keys[row.clone()], &layer.key, &self.normed, assign);
        multiply(&mut values[row.clone()], &layer.value, &self.normed, assign);
        rope(&mut self.query, &self.rotations);
        rope(&mut keys[row], &self.rotations);

        self.attended.fill(0.0);
        let attention = &mut self.attention[..=position];
        for head in (0..dim).step_by(head_dim).map(|start| start..start + head_dim) {
            for (score, key) in attention.iter_mut().zip(keys.chunks_exact(dim)) {
                *score = dot(&self.query[head.clone()], &key[head.clone()]);
                *score /= (head_dim as f32).sqrt();
            }
            softmax(attention);
            for (weight, row) in attention.iter().zip(values.chunks_exact(dim)) {
                for (sum, value) in self.attended[head.clone()].iter_mut().zip(&row[head.clone()]) {
                    *sum += weight * value;
                }
            }
        }
        multiply(&mut self.residual, &layer.output, &self.attended, add);
    }

    /// SwiGLU.
    fn feed_forward(&mut self, layer: &Layer) {
        rms_norm(&mut self.normed, &self.residual, &layer.feed_forward_norm);
        multiply(&mut self.hidden, &layer.up, &self.normed, assign);
        multiply(&mut self.hidden, &layer.gate, &self.normed, |up, gate| {
            *up *= gate / (1.0 + (-gate).exp());
        });
        multiply(&mut self.residual, &layer.down, &self.hidden, add);
    }

    pub fn cache_bytes(&self) -> usize {
        self.caches.iter().map(|kv| size_of_val(&*kv.keys) + size_of_val(&*kv.values)).sum()
    }
}
