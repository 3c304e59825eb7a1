//! Graphs shaped like a road map: flat and wide, with 2.4 roads at a junction as in the USA's.

use rand::RngExt;

use super::kronecker::Graph;
use crate::workload::Random;

/// Junctions are numbered district by district, and a district has this many on each side.
const DISTRICT: usize = 32;
const WEST: u8 = 1;
const NORTH: u8 = 2;

/// A grid of 2^`scale` junctions. Each has a road to the west or to the north, which joins them
/// all, and one in five has both.
pub fn generate(scale: u32, random: &mut Random) -> Graph {
    let (width, height) = (1_usize << scale.div_ceil(2), 1_usize << (scale / 2));
    let number = |x: usize, y: usize| {
        let district = y / DISTRICT * (width / DISTRICT) + x / DISTRICT;
        (district * DISTRICT + y % DISTRICT) * DISTRICT + x % DISTRICT
    };
    let place = |number: usize| {
        let (district, across) = (number / DISTRICT.pow(2), width / DISTRICT);
        (
            district % across * DISTRICT + number % DISTRICT,
            district / across * DISTRICT + number / DISTRICT % DISTRICT,
        )
    };
    let draw = |(x, y)| match (x, y) {
        (0, 0) => 0,
        (0, _) => NORTH,
        (_, 0) => WEST,
        _ => [WEST, WEST, NORTH, NORTH, WEST | NORTH][random.random_range(0..5)],
    };
    let roads: Vec<u8> = (0..width * height).map(place).map(draw).collect();
    Graph::from_rows(roads.iter().enumerate().map(|(here, &own)| {
        let (x, y) = place(here);
        let ends = [
            (own & WEST != 0).then(|| number(x - 1, y)),
            (own & NORTH != 0).then(|| number(x, y - 1)),
            (x + 1 < width).then(|| number(x + 1, y)).filter(|&east| roads[east] & WEST != 0),
            (y + 1 < height).then(|| number(x, y + 1)).filter(|&south| roads[south] & NORTH != 0),
        ];
        ends.into_iter().flatten().map(|end| end as u32)
    }))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn roads_go_both_ways_and_are_few() {
        let graph = generate(13, &mut Random::seed_from_u64(1));
        for from in graph.vertices() {
            assert!((1..=4).contains(&graph.degree(from)));
            assert!(graph.neighbours(from).iter().all(|&to| graph.neighbours(to).contains(&from)));
        }
        assert_eq!((10 * graph.arc_count() + graph.order() / 2) / graph.order(), 24);
    }
}
