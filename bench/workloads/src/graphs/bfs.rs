//! Direction-optimising breadth-first search (Beamer, Asanović and Patterson).

use std::collections::VecDeque;
use std::mem;

use anyhow::{Context, Result, ensure};

use super::Size;
use super::kronecker::Graph;
use crate::checksum::checksum;
use crate::workload::{Setting, Workload};

const UNREACHED: u32 = u32::MAX;
/// The search turns bottom-up when the frontier has over 1/`ALPHA` of the unexplored arcs.
const ALPHA: usize = 15;
/// It turns back when the frontier shrinks to under 1/`BETA` of the vertices.
const BETA: usize = 18;

pub struct Bfs {
    graph: Graph,
    sources: Vec<u32>,
    /// How many vertices each search reached.
    reached: Vec<usize>,
    /// The last search's tree.
    parents: Vec<u32>,
}

/// Lets the frontier claim its unreached neighbours, and returns them.
fn top_down(graph: &Graph, frontier: &[u32], parents: &mut [u32]) -> Vec<u32> {
    let mut next = Vec::new();
    for &from in frontier {
        for &to in graph.neighbours(from) {
            if parents[to as usize] == UNREACHED {
                parents[to as usize] = from;
                next.push(to);
            }
        }
    }
    next
}

/// Lets each unreached vertex look for a parent in the frontier, and returns those that found one.
fn bottom_up(graph: &Graph, frontier: &[u32], parents: &mut [u32]) -> Vec<u32> {
    let mut bitmap = vec![0_u64; graph.order().div_ceil(64)];
    for &vertex in frontier {
        bitmap[vertex as usize / 64] |= 1 << (vertex % 64);
    }
    let in_frontier = |vertex: &&u32| bitmap[**vertex as usize / 64] & (1 << (**vertex % 64)) != 0;
    let mut next = Vec::new();
    for (vertex, parent) in (0..).zip(parents).filter(|(_, parent)| **parent == UNREACHED) {
        if let Some(&found) = graph.neighbours(vertex).iter().find(in_frontier) {
            *parent = found;
            next.push(vertex);
        }
    }
    next
}

/// Fills `parents` and returns how many vertices were reached.
fn search(graph: &Graph, source: u32, parents: &mut [u32]) -> usize {
    parents.fill(UNREACHED);
    parents[source as usize] = source;
    let (mut frontier, mut reached, mut previous) = (vec![source], 0, 0);
    let (mut unexplored, mut upwards) = (graph.arc_count(), false);
    while !frontier.is_empty() {
        reached += frontier.len();
        let growing = frontier.len() >= mem::replace(&mut previous, frontier.len());
        upwards = if upwards {
            growing || frontier.len() > graph.order() / BETA
        } else {
            let arcs: usize = frontier.iter().map(|&vertex| graph.degree(vertex)).sum();
            unexplored -= arcs;
            arcs > unexplored / ALPHA
        };
        let step = if upwards { bottom_up } else { top_down };
        frontier = step(graph, &frontier, parents);
    }
    reached
}

/// Every vertex's depth, by the textbook search with one queue.
fn depths(graph: &Graph, source: u32) -> Vec<Option<u8>> {
    let mut depths = vec![None; graph.order()];
    depths[source as usize] = Some(0);
    let mut queue = VecDeque::from([(source, 0)]);
    while let Some((from, depth)) = queue.pop_front() {
        for &to in graph.neighbours(from) {
            if depths[to as usize].is_none() {
                depths[to as usize] = Some(depth + 1);
                queue.push_back((to, depth + 1));
            }
        }
    }
    depths
}

impl Workload for Bfs {
    type Size = Size;
    const FULL: Size = Size { scale: 19, rounds: 24 };
    const QUICK: Size = Size { scale: 16, rounds: 24 };

    fn set_up(size: Size, Setting { mut random, .. }: Setting) -> Result<Self> {
        let graph = Graph::kronecker(size.scale, &mut random);
        let sources = graph.sources(size.rounds, &mut random);
        Ok(Self { parents: vec![0; graph.order()], graph, sources, reached: Vec::new() })
    }

    fn run(&mut self) -> Result<()> {
        for &source in &self.sources {
            self.reached.push(search(&self.graph, source, &mut self.parents));
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(self.graph.bytes() + size_of_val(&*self.parents))
    }

    fn check(&mut self) -> Result<u64> {
        let depths = depths(&self.graph, *self.sources.last().context("there was no search")?);
        for (vertex, &parent) in (0..).zip(&self.parents) {
            let sound = match depths[vertex as usize] {
                None => parent == UNREACHED,
                Some(0) => parent == vertex,
                Some(depth) => {
                    self.graph.neighbours(vertex).contains(&parent)
                        && depths[parent as usize] == Some(depth - 1)
                }
            };
            ensure!(sound, "vertex {vertex} cannot have the parent {parent}");
        }
        let component = depths.iter().flatten().count();
        for (&source, &reached) in self.sources.iter().zip(&self.reached) {
            ensure!(
                depths[source as usize].is_none() || reached == component,
                "the search from {source} reached {reached} of {component} vertices"
            );
        }
        Ok(checksum(self.parents.iter().copied()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graphs::TINY;
    use crate::workload::testing::{assert_passes, assert_rejects};

    #[test]
    fn searches_pass_the_check() {
        assert_passes::<Bfs>(TINY);
    }

    #[test]
    fn a_tree_that_is_not_shallowest_is_rejected() {
        assert_rejects::<Bfs>(TINY, "cannot have the parent", |bfs| {
            let source = *bfs.sources.last().unwrap();
            let child = bfs.graph.neighbours(source)[0];
            let other = bfs.graph.neighbours(child).iter().find(|&&other| other != source);
            bfs.parents[child as usize] = *other.unwrap();
        });
    }

    #[test]
    fn an_earlier_search_that_stopped_short_is_rejected() {
        assert_rejects::<Bfs>(TINY, "reached", |bfs| bfs.reached[0] -= 1);
    }
}
