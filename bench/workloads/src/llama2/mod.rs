//! Greedy token generation with a Llama 2 transformer, one token at a time.

mod decoder;
mod model;
mod reference;

use anyhow::{Result, ensure};
use rand::RngExt;

use self::decoder::Decoder;
use self::model::{Model, Shape};
use crate::checksum::checksum;
use crate::workload::{Setting, Workload};

#[derive(Clone, Copy)]
pub struct Size {
    shape: Shape,
    tokens: usize,
}

pub struct Llama2 {
    model: Model,
    decoder: Decoder,
    steps: usize,
    /// The prompt's one token, and then those generated.
    tokens: Vec<usize>,
}

impl Workload for Llama2 {
    type Size = Size;
    const FULL: Size = Size {
        shape: Shape { dim: 384, hidden: 1024, layers: 6, heads: 6, vocabulary: 2048 },
        tokens: 16,
    };
    const QUICK: Size = Size {
        shape: Shape { dim: 192, hidden: 512, layers: 3, heads: 6, vocabulary: 512 },
        tokens: 16,
    };

    fn set_up(Size { shape, tokens }: Size, Setting { mut random, .. }: Setting) -> Result<Self> {
        Ok(Self {
            model: Model::generate(shape, &mut random),
            decoder: Decoder::new(shape, tokens),
            steps: tokens,
            tokens: vec![random.random_range(0..shape.vocabulary)],
        })
    }

    fn run(&mut self) -> Result<()> {
        for position in 0..self.steps {
            let next = self.decoder.step(&self.model, self.tokens[position], position);
            self.tokens.push(next);
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(self.model.bytes() + self.decoder.cache_bytes())
    }

    /// Repeats the middle and the last step in double precision.
    fn check(&mut self) -> Result<u64> {
        ensure!(self.tokens.len() == self.steps + 1, "tokens are missing");
        for position in [self.steps / 2, self.steps - 1] {
            reference::check_step(&self.model, &self.decoder.caches, &self.tokens, position)?;
        }
        Ok(checksum(self.tokens.iter().map(|&token| token as u64)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::testing::{assert_passes, assert_rejects, finished};

    const TINY: Size = Size {
        shape: Shape { dim: 16, hidden: 40, layers: 2, heads: 2, vocabulary: 64 },
        tokens: 8,
    };

    #[test]
    fn tokens_pass_the_check() {
        assert_passes::<Llama2>(TINY);
    }

    #[test]
    fn every_step_agrees_with_the_reference() {
        let Llama2 { model, decoder, tokens, .. } = finished(TINY, 2);
        for position in 0..TINY.tokens {
            reference::check_step(&model, &decoder.caches, &tokens, position).unwrap();
        }
    }

    #[test]
    fn a_wrong_token_is_rejected() {
        assert_rejects::<Llama2>(TINY, "not the likeliest", |llama| llama.tokens[8] ^= 1);
    }

    #[test]
    fn a_corrupted_cache_is_rejected() {
        assert_rejects::<Llama2>(TINY, "cached", |llama| {
            llama.decoder.caches[1].keys[7 * 16] += 0.1
        });
        assert_rejects::<Llama2>(TINY, "cached", |llama| llama.decoder.caches[0].values[3] += 1.0);
    }
}
