//! Candidate viewpoints, each with the path there.

use crate::ExplorationInput;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_navigation::flight::Airspace;
use fossor_navigation::planning::ReachableSet;
use fossor_navigation::volume::VolumeMap;
use std::f64::consts::PI;

/// The corners of a path from the robot, and the heading at its end.
pub(super) struct Candidate {
    pub path: Vec<Point>,
    pub heading: f64,
}

/// Uniform samples on the sides and top of a box around what is occupied in the region, facing its axis.
pub(super) fn on_a_hull(
    map: &VolumeMap,
    air: &mut Airspace,
    input: &ExplorationInput,
    offset_m: f32,
    count: usize,
    random: &mut Random,
) -> Vec<Candidate> {
    let here = position(&input.map_from_base);
    let region = map.region().unwrap_or([here - Point::new(20.0, 20.0, 0.0), here.add_scalar(20.0)]);
    // The ground is occupied everywhere, so it says nothing about where the object is.
    let standing = map
        .surfaces()
        .map(|(centre, _)| centre)
        .filter(|centre| region[0] <= *centre && *centre <= region[1] && centre.z > input.home.z + 1.0);
    let [low, high] = standing.map(|it| [it; 2]).reduce(|a, b| [a[0].inf(&b[0]), a[1].sup(&b[1])]).unwrap_or(region);
    let low = low.xy().add_scalar(-offset_m).push(region[0].z.max(input.home.z));
    let high = high.add_scalar(offset_m);
    let areas = (high - low).map(f32::recip).component_mul(&Point::new(2.0, 2.0, 1.0));
    let mut draw = |_| {
        let mut point = low + (high - low).map(|side| side * random.unit() as f32);
        let pick = random.unit() as f32 * areas.sum();
        let axis = usize::from(pick > areas.x) + usize::from(pick > areas.x + areas.y);
        point[axis] = if axis == 2 || random.bernoulli(0.5) { high[axis] } else { low[axis] };
        let inwards = (low + high) / 2.0 - point;
        Some(Candidate { path: air.route(&here, &point)?, heading: inwards.y.atan2(inwards.x).into() })
    };
    (0..count).filter_map(&mut draw).collect()
}

/// Uniformly sampled cells with room to turn, facing anywhere. A hull would lie in the rock.
pub(super) fn on_the_ground(
    input: &ExplorationInput,
    body: &Body,
    count: usize,
    random: &mut Random,
) -> Vec<Candidate> {
    let grid = input.terrain.grid();
    let mut reach = ReachableSet::default();
    reach.expand(input.terrain, body, &position(&input.map_from_base), f32::INFINITY);
    let clear_cells: Vec<_> = reach
        .cells()
        .iter()
        .filter(|&&id| f64::from(grid[id].data.clearance_m()) > body.circumscribed_radius_m())
        .collect();
    let draw = |_| {
        let cells = reach.path_to(*clear_cells[random.below(clear_cells.len())]);
        let mut path: Vec<Point> =
            cells.iter().rev().step_by((0.7 / grid.cell_m()).ceil() as usize).map(|&id| grid.position(id)).collect();
        path.reverse();
        Candidate { path, heading: random.between(-PI..PI) }
    };
    (0..count.min(clear_cells.len())).map(draw).collect()
}
