//! Single-source shortest paths by delta-stepping (Meyer and Sanders).

use std::mem;

use anyhow::{Context, Result, ensure};

use super::kronecker::Graph;
use super::{Size, road};
use crate::checksum::{checksum, mix};
use crate::workload::{Setting, Workload};

const UNREACHED: u32 = u32::MAX;
const MAX_WEIGHT: u64 = 255;

pub struct Sssp<const ON_ROADS: bool = false> {
    graph: Graph,
    /// One for each arc, from 1 to [`MAX_WEIGHT`], and the same in both directions.
    weights: Vec<u32>,
    sources: Vec<u32>,
    /// The distance that each search found to the last source.
    to_last: Vec<u32>,
    /// The last search's distances.
    distances: Vec<u32>,
}

impl<const ON_ROADS: bool> Sssp<ON_ROADS> {
    /// The width of a bucket of distances. Paths on roads are long.
    const DELTA: u32 = if ON_ROADS { 256 } else { 2 };

    fn last_source(&self) -> Result<u32> {
        self.sources.last().copied().context("there is no search")
    }

    fn search(&mut self, source: u32) {
        let Self { graph, weights, distances, .. } = self;
        distances.fill(UNREACHED);
        distances[source as usize] = 0;
        let (mut buckets, mut current) = (vec![vec![source]], 0);
        while let Some(bucket) = buckets.get_mut(current) {
            let frontier = mem::take(bucket);
            if frontier.is_empty() {
                current += 1;
            }
            for from in frontier {
                let distance = distances[from as usize];
                if ((distance / Self::DELTA) as usize) < current {
                    continue;
                }
                for (&to, weight) in graph.neighbours(from).iter().zip(&weights[graph.arcs(from)]) {
                    let through = distance + weight;
                    if through < distances[to as usize] {
                        distances[to as usize] = through;
                        let bucket = (through / Self::DELTA) as usize;
                        if bucket >= buckets.len() {
                            buckets.resize(bucket + 1, Vec::new());
                        }
                        buckets[bucket].push(to);
                    }
                }
            }
        }
    }
}

impl<const ON_ROADS: bool> Workload for Sssp<ON_ROADS> {
    type Size = Size;
    const FULL: Size = Size { scale: if ON_ROADS { 21 } else { 19 }, rounds: 3 };
    const QUICK: Size = Size { scale: if ON_ROADS { 18 } else { 16 }, rounds: 3 };

    fn set_up(size: Size, Setting { mut random, .. }: Setting) -> Result<Self> {
        let generate = if ON_ROADS { road::generate } else { Graph::kronecker };
        let graph = generate(size.scale, &mut random);
        let mut weights = Vec::with_capacity(graph.arc_count());
        for from in graph.vertices() {
            weights.extend(graph.neighbours(from).iter().map(|&to| {
                let edge = (u64::from(from.min(to)) << 32) | u64::from(from.max(to));
                (1 + mix(edge) % MAX_WEIGHT) as u32
            }));
        }
        let sources = graph.sources(size.rounds, &mut random);
        Ok(Self { distances: vec![0; graph.order()], graph, weights, sources, to_last: Vec::new() })
    }

    fn run(&mut self) -> Result<()> {
        let last = self.last_source()?;
        for source in self.sources.clone() {
            self.search(source);
            self.to_last.push(self.distances[last as usize]);
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(self.graph.bytes() + size_of_val(&*self.weights) + size_of_val(&*self.distances))
    }

    /// With positive weights, only the shortest distances solve Bellman's equations.
    fn check(&mut self) -> Result<u64> {
        let (graph, last) = (&self.graph, self.last_source()?);
        for (vertex, &distance) in (0..).zip(&self.distances) {
            let arcs = graph.neighbours(vertex).iter().zip(&self.weights[graph.arcs(vertex)]);
            let ways = arcs.map(|(&v, &weight)| self.distances[v as usize].saturating_add(weight));
            let best = if vertex == last { 0 } else { ways.min().unwrap_or(UNREACHED) };
            ensure!(distance == best, "vertex {vertex} is at {distance}, not {best}");
        }
        for (&source, &there) in self.sources.iter().zip(&self.to_last) {
            let back = self.distances[source as usize];
            ensure!(there == back, "{source} to {last} is {there}, but the way back is {back}");
        }
        Ok(checksum(self.distances.iter().copied()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graphs::TINY;
    use crate::workload::testing::{assert_passes, assert_rejects};

    #[test]
    fn distances_pass_the_check() {
        assert_passes::<Sssp>(TINY);
        assert_passes::<Sssp<true>>(TINY);
    }

    #[test]
    fn a_distance_too_long_or_too_short_is_rejected() {
        assert_rejects::<Sssp>(TINY, "is at", |sssp| sssp.distances[0] += 1);
        assert_rejects::<Sssp>(TINY, "is at", |sssp| sssp.distances[0] -= 1);
    }

    #[test]
    fn a_wrong_earlier_search_is_rejected() {
        assert_rejects::<Sssp>(TINY, "the way back", |sssp| sssp.to_last[0] += 1);
    }
}
