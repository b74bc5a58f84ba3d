//! The floor that a robot could truly drive over: what coverage is measured against.
//!
//! It is found from the mesh alone, so it holds for any site. Floor is flooded from the start,
//! shrunk by half the robot's width, cut down to the part that holds the start, and grown back.

use crate::{Ray, RayCaster};
use fossor_core::geometry::{Cell, SurfaceGrid, SurfaceId, flood};
use fossor_core::prelude::*;

/// Cells are this wide, unless the floor is so large that there would be more than the limit.
const CELL_M: f32 = 0.05;
const CELLS_LIMIT: f32 = 8e5;
const HIGHEST_STEP_M: f32 = 0.1;
const STEEPEST_DEG: f32 = 25.0;
/// Surfaces of neighbouring columns belong to one floor if their heights differ by less.
const SAME_FLOOR_M: f32 = 0.3;

/// The centres of the reachable cells.
pub(crate) fn reachable_floor(mesh: &Mesh, site: &RayCaster, start: &Pose, body: &Body) -> Vec<Point> {
    let area_m2: f32 = mesh.corners().map(|[a, b, c]| (b - a).xy().perp(&(c - a).xy()).max(0.0) / 2.0).sum();
    let cell_m = CELL_M.max((area_m2 / CELLS_LIMIT).sqrt());
    let floor = open_floor(site, start.translation.vector.cast(), body.height_m as f32, cell_m);
    let footprint = |id| floor.disc(floor.position(id), body.width_m as f32 / 2.0, SAME_FLOOR_M);
    let sides = |id: SurfaceId| {
        let (floor, here) = (&floor, &floor[id]);
        Cell::NEIGHBOURS[..4].iter().filter_map(move |&step| floor.find(here.cell().step(step), here.z, SAME_FLOOR_M))
    };
    let mut asked = vec![false; floor.ids().len()];
    let fits = |id: SurfaceId| !std::mem::replace(&mut asked[id.index()], true) && footprint(id).all(|it| it.is_some());
    let mut driven_over = vec![false; floor.ids().len()];
    for id in flood(floor.ids().next(), sides, fits).into_iter().flat_map(footprint).flatten() {
        driven_over[id.index()] = true;
    }
    floor.ids().filter(|id| driven_over[id.index()]).map(|id| floor.position(id)).collect()
}

/// Gentle floor with headroom that is connected to `start`, which is its first surface.
fn open_floor(site: &RayCaster, start: Point, headroom: f32, cell_m: f32) -> SurfaceGrid<()> {
    let rise_m = HIGHEST_STEP_M.max(cell_m * STEEPEST_DEG.to_radians().tan());
    let mut floor = SurfaceGrid::new(cell_m);
    let mut wave = vec![floor.insert(Cell::of(&start, cell_m), start.z, ())];
    while !wave.is_empty() {
        let mut probes = Vec::new();
        for (id, &(dx, dy)) in wave.drain(..).flat_map(|id| Cell::NEIGHBOURS[..4].iter().map(move |step| (id, step))) {
            if floor.find(floor[id].cell().step((dx, dy)), floor[id].z, SAME_FLOOR_M).is_none() {
                let (from, direction) =
                    (floor.position(id) + Point::z() * rise_m, Point::new(dx as f32, dy as f32, 0.0));
                let there = from + direction * cell_m;
                probes.extend([
                    Ray { origin: from, direction, reach: cell_m },
                    Ray { origin: there, direction: -Point::z(), reach: 2.0 * rise_m },
                    Ray { origin: there, direction: Point::z(), reach: (headroom - rise_m).max(0.0) },
                ]);
            }
        }
        for (rays, hits) in probes.chunks(3).zip(site.cast(&probes).chunks(3)) {
            if let [None, Some(ground), None] = hits {
                let (cell, z) = (Cell::of(&rays[1].origin, cell_m), rays[1].origin.z - ground.distance);
                if ground.normal.z.abs() > STEEPEST_DEG.to_radians().cos()
                    && floor.find(cell, z, SAME_FLOOR_M).is_none()
                {
                    wave.push(floor.insert(cell, z, ()));
                }
            }
        }
    }
    floor
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sites::{Block, Excavation, SiteBuilder};

    /// The area reached of two 3 × 3 m rooms that `door` joins.
    fn area_through(door: Block) -> f32 {
        let room = |x| Block { at_m: [x, 0.0, 0.0], size_m: [3.0, 3.0, 2.0], ..Block::default() };
        let layout = Excavation { hollows: vec![room(0.0), room(4.0), door], ..Excavation::default() };
        let site = layout.build(&Random::new(1)).unwrap();
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        reachable_floor(&site.mesh, &RayCaster::new(&site.mesh), &site.start, &body).len() as f32 * CELL_M * CELL_M
    }

    #[test]
    fn narrow_or_low_doors_and_pits_keep_the_robot_out() {
        let door = |z, width, height| Block { at_m: [2.0, 0.0, z], size_m: [1.4, width, height], ..Block::default() };
        assert!((17.0..19.0).contains(&area_through(door(0.0, 1.0, 2.0))));
        for shut in [door(0.0, 0.4, 2.0), door(0.0, 1.0, 0.45), door(-1.0, 1.0, 3.0)] {
            assert!((7.8..9.3).contains(&area_through(shut)));
        }
    }
}
