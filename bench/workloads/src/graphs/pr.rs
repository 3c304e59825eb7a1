//! PageRank by power iteration, in which each vertex pulls from its neighbours.

use anyhow::{Result, ensure};

use super::Size;
use super::kronecker::Graph;
use crate::checksum::checksum;
use crate::workload::{Setting, Workload};

const DAMPING: f32 = 0.85;
/// The relative error allowed to a hub's long sum in single precision.
const TOLERANCE: f64 = 2e-3;

pub struct PageRank {
    graph: Graph,
    iterations: usize,
    ranks: Vec<f32>,
    /// What each vertex gave each neighbour in the last iteration.
    contributions: Vec<f32>,
}

fn close(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= TOLERANCE * expected
}

impl Workload for PageRank {
    type Size = Size;
    const FULL: Size = Size { scale: 19, rounds: 10 };
    const QUICK: Size = Size { scale: 16, rounds: 10 };

    fn set_up(size: Size, Setting { mut random, .. }: Setting) -> Result<Self> {
        let graph = Graph::kronecker(size.scale, &mut random);
        let order = graph.order();
        let (ranks, contributions) = (vec![1.0 / order as f32; order], vec![0.0; order]);
        Ok(Self { graph, iterations: size.rounds, ranks, contributions })
    }

    fn run(&mut self) -> Result<()> {
        let Self { graph, iterations, ranks, contributions } = self;
        let teleport = (1.0 - DAMPING) / graph.order() as f32;
        for _ in 0..*iterations {
            for ((vertex, contribution), rank) in (0..).zip(&mut *contributions).zip(&*ranks) {
                *contribution = rank / graph.degree(vertex).max(1) as f32;
            }
            for (vertex, rank) in (0..).zip(&mut *ranks) {
                let pulled = graph.neighbours(vertex).iter().map(|&v| contributions[v as usize]);
                *rank = teleport + DAMPING * pulled.sum::<f32>();
            }
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(self.graph.bytes() + size_of_val(&*self.ranks) + size_of_val(&*self.contributions))
    }

    fn check(&mut self) -> Result<u64> {
        let (graph, damping) = (&self.graph, f64::from(DAMPING));
        let share = 1.0 / graph.order() as f64;
        let mut pushed = vec![(1.0 - damping) * share; graph.order()];
        for (from, &contribution) in (0..).zip(&self.contributions) {
            let contribution = damping * f64::from(contribution);
            graph.neighbours(from).iter().for_each(|&to| pushed[to as usize] += contribution);
        }

        let (mut mass, mut connected, mut change) = (0.0, 0.0, 0.0);
        for (vertex, (&rank, &pushed)) in (0..).zip(self.ranks.iter().zip(&pushed)) {
            let (rank, degree) = (f64::from(rank), graph.degree(vertex));
            ensure!(close(rank, pushed), "vertex {vertex} has the rank {rank}, not {pushed}");
            if degree > 0 {
                let before = f64::from(self.contributions[vertex as usize]) * degree as f64;
                mass += rank;
                connected += share;
                change += (rank - before).abs();
            }
        }
        // Every iteration conserves the connected vertices' rank, and contracts by the damping.
        ensure!(close(mass, connected), "the ranks add up to {mass}, not {connected}");
        let bound = 2.0 * connected * damping.powi(self.iterations as i32);
        ensure!(change <= bound, "the ranks have not converged: they still change by {change}");
        Ok(checksum(self.ranks.iter().map(|rank| rank.to_bits())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graphs::TINY;
    use crate::workload::testing::{assert_passes, assert_rejects};

    #[test]
    fn ranks_pass_the_check() {
        assert_passes::<PageRank>(TINY);
    }

    #[test]
    fn a_wrong_rank_is_rejected() {
        assert_rejects::<PageRank>(TINY, "vertex 7 has the rank", |pr| pr.ranks[7] *= 1.01);
    }

    #[test]
    fn an_error_in_an_earlier_iteration_is_rejected() {
        assert_rejects::<PageRank>(TINY, "add up", |pr| {
            pr.ranks[0] *= 2.0;
            pr.run().unwrap();
        });
    }

    #[test]
    fn missing_iterations_are_rejected() {
        assert_rejects::<PageRank>(TINY, "not converged", |pr| pr.iterations = 100);
    }
}
