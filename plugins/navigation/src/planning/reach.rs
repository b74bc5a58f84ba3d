//! All that a robot can drive to, and the places where that may go on.
//!
//! Most borders with the unknown lead nowhere: a cell at the foot of a wall, the shadow of a stone.
//! A border is an opening only if the robot could fit into what lies behind it.

use super::{Drivable, Search};
use crate::{Ground, TerrainMap};
use fossor_core::geometry::{Cell, SurfaceId, flood};
use fossor_core::prelude::*;
use nalgebra::Rotation3;
use rustc_hash::FxHashSet;

/// A longer border is cut into several.
const BORDER_M: f32 = 1.0;
/// What lies behind a border is probed at up to so many places, of which so many must have room.
const MOST_PROBES: usize = 40;
const LEAST_PROBES: usize = 3;
/// The longest pinch that is looked at.
const PINCH_M: f32 = 1.0;
/// After a search that met its limit, pinches are sought only this near to the robot.
const PINCHES_WITHIN_M: f32 = 10.0;

/// A place where the known ground ends, with room for the robot beyond.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Opening {
    /// The last cell that can be driven to.
    pub cell: SurfaceId,
    /// Where that is.
    pub spot: Point,
    /// How far it is to drive.
    pub distance_m: f32,
    /// Whether what lies beyond is a pocket, of which all sides are known.
    pub is_pocket: bool,
}

/// The cells that a robot can reach, nearest first.
#[derive(Default)]
pub struct Reach {
    search: Search,
    cells: Vec<SurfaceId>,
    /// The limit of the last search, if the ground went on beyond it.
    cut_at_m: Option<f32>,
}

impl Reach {
    /// Forgets the last search, and finds what is within `limit_m` of driving. Nothing is, off the traversable ground.
    pub fn spread(&mut self, terrain: &TerrainMap, body: &Body, position: &Point, limit_m: f32) {
        self.cells.clear();
        self.cut_at_m = None;
        let Some(drivable) = Drivable::new(terrain, body, position) else { return };
        self.search.begin(&drivable);
        while let Some((id, distance_m)) = self.search.next(&drivable, |_| 1.0, |_| 0.0) {
            self.cells.push(id);
            if distance_m > limit_m {
                self.cut_at_m = Some(limit_m);
                break;
            }
        }
    }

    /// Whether the last search found all that can be reached, rather than ending at its limit.
    pub fn is_whole(&self) -> bool {
        self.cut_at_m.is_none()
    }

    /// The cells.
    pub fn cells(&self) -> &[SurfaceId] {
        &self.cells
    }

    /// How far a cell is to drive, if it was reached.
    #[inline]
    pub fn distance_m(&self, id: SurfaceId) -> Option<f32> {
        self.search.cost(id).filter(|_| !self.cells.is_empty())
    }

    /// The cells from the robot to one that was reached.
    pub fn path_to(&self, id: SurfaceId) -> Vec<SurfaceId> {
        self.search.path_to(id)
    }

    /// The reached cell that is nearest to a point on the ground, within `radius_m`.
    pub fn nearest(&self, terrain: &TerrainMap, point: &Point, radius_m: f32) -> Option<SurfaceId> {
        let off = |id| (terrain.grid().position(id) - point).norm_squared();
        let reached = terrain.traversable_near(point, radius_m).filter(|&id| self.distance_m(id).is_some());
        reached.min_by(|&a, &b| off(a).total_cmp(&off(b)))
    }

    /// The most room behind a cell's nearest edge, or to either side of that: the edge may be a hole next to a wall.
    fn room_behind(&self, terrain: &TerrainMap, id: SurfaceId, radius_m: f32) -> usize {
        let (spot, Some(edge)) = (terrain.grid().position(id), terrain.nearest_edge(id)) else { return 0 };
        let behind = edge - spot + (edge - spot).normalize() * 0.3 * radius_m;
        let firsts =
            [0.0, 0.5, -0.5, 1.0, -1.0].into_iter().map(|turn| spot + Rotation3::new(Point::z() * turn) * behind);
        firsts.map(|first| self.room_from(terrain, first, radius_m)).find(|&room| room >= LEAST_PROBES).unwrap_or(0)
    }

    /// How many probes, from the first on, find no obstacle and no ground that was reached.
    fn room_from(&self, terrain: &TerrainMap, first: Point, radius_m: f32) -> usize {
        let grid = terrain.grid();
        let mut asked: Vec<Cell> = Vec::new();
        let (is_in_the_way, mut free) =
            (|id| grid[id].data.ground() == Ground::Blocked || self.distance_m(id).is_some(), 0);
        let sides = |probe: Cell| Cell::NEIGHBOURS[..4].iter().map(move |&step| probe.step(step));
        let has_room = |probe: Cell| {
            if free >= MOST_PROBES || asked.contains(&probe) {
                return false;
            }
            asked.push(probe);
            let at = first + Point::new(probe.x as f32, probe.y as f32, 0.0) * radius_m;
            let has_room = !grid.disc(at, radius_m, 0.5).flatten().any(is_in_the_way);
            free += usize::from(has_room);
            has_room
        };
        flood([Cell { x: 0, y: 0 }], sides, has_room).len()
    }

    /// The openings within `limit_m` of driving whose spot `counts`, nearest first.
    pub fn openings(
        &self,
        terrain: &TerrainMap,
        body: &Body,
        limit_m: f32,
        counts: impl Fn(&Point) -> bool,
    ) -> Vec<Opening> {
        let (grid, least_m) = (terrain.grid(), Drivable::least_clearance_m(body));
        let faces_unknown = |id: SurfaceId| {
            grid[id].data.clearance_m() < least_m + grid.cell_m()
                && terrain.nearest_edge(id).is_some_and(|edge| terrain.ground_at(&edge) == Ground::Unknown)
                && counts(&grid.position(id))
        };
        let near = self.cells.iter().copied().take_while(|&id| self.distance_m(id) <= Some(limit_m));
        let border: Vec<SurfaceId> = near.filter(|&id| faces_unknown(id)).collect();
        let mut unclaimed: FxHashSet<SurfaceId> = border.iter().copied().collect();
        let mut openings: Vec<Opening> = Vec::new();
        for &seed in &border {
            let is_close = |spot: &Point, id| (grid.position(id) - spot).norm() < BORDER_M;
            let linked = |id: SurfaceId| grid[id].data.links().iter().flatten().copied();
            let mut group = flood([seed], linked, |id| is_close(&grid.position(seed), id) && unclaimed.remove(&id));
            if group.is_empty() || openings.iter().any(|other| is_close(&other.spot, seed)) {
                continue;
            }
            let middle = group.iter().map(|&id| grid.position(id)).sum::<Point>() / group.len() as f32;
            group.sort_by(|&a, &b| (grid.position(a) - middle).norm().total_cmp(&(grid.position(b) - middle).norm()));
            // In a narrow gallery most of a border faces the foot of a wall, so that a sample could miss the way on.
            let mut tried = group.iter().map(|&id| (id, self.room_behind(terrain, id, 0.75 * least_m)));
            openings.extend(tried.find(|(_, room)| *room >= LEAST_PROBES).map(|(cell, room)| Opening {
                cell,
                spot: grid.position(cell),
                distance_m: self.distance_m(cell).unwrap_or_default(),
                is_pocket: room < MOST_PROBES,
            }));
        }
        openings
    }

    /// The reached cells from which only a pinch leads on to ground with room. From afar, the inner wall
    /// of a bend looks thicker than it is. Unless the search was whole, only those near the robot are found.
    pub fn pinches(&self, terrain: &TerrainMap, body: &Body) -> Vec<Opening> {
        let (grid, least_m) = (terrain.grid(), Drivable::least_clearance_m(body));
        let is_near = |id: SurfaceId| {
            self.is_whole() || (grid.position(id) - grid.position(self.cells[0])).norm() < PINCHES_WITHIN_M
        };
        let is_cut_off =
            |id: SurfaceId| grid[id].data.clearance_m() >= least_m && self.distance_m(id).is_none() && is_near(id);
        let linked = |id: SurfaceId| grid[id].data.links().iter().flatten().copied();
        let (mut claimed, mut pinches) = (FxHashSet::default(), Vec::new());
        for seed in grid.ids().filter(|&id| is_cut_off(id)) {
            let beyond = flood([seed], linked, |id| is_cut_off(id) && claimed.insert(id));
            if beyond.len() as f32 * grid.cell_m().powi(2) < least_m * least_m / 2.0 {
                continue;
            }
            let (mut passed, most_steps) = (FxHashSet::default(), (PINCH_M / grid.cell_m()) as u32);
            let onwards = |(id, steps): (SurfaceId, u32)| {
                linked(id).filter(move |_| steps < most_steps).map(move |next| (next, steps + 1))
            };
            let around = flood(beyond.into_iter().map(|id| (id, 0)), onwards, |(id, _)| passed.insert(id));
            pinches.extend(around.into_iter().find_map(|(cell, _)| {
                Some(Opening { cell, spot: grid.position(cell), distance_m: self.distance_m(cell)?, is_pocket: true })
            }));
        }
        // Where the search ended, the ground beyond only looks cut off.
        pinches.retain(|pinch| self.cut_at_m.is_none_or(|limit_m| pinch.distance_m < limit_m - PINCH_M));
        pinches
    }

    /// Where to stand to look into an opening: on the way there, and with room to turn if some is near.
    pub fn lookout(&self, terrain: &TerrainMap, body: &Body, opening: &Opening) -> Point {
        let (grid, turning_m) = (terrain.grid(), body.turning_radius_m() as f32);
        let way = self.path_to(opening.cell).into_iter().rev();
        let mut near = way.take_while(|&id| (grid.position(id) - opening.spot).norm() < turning_m);
        near.find(|&id| grid[id].data.clearance_m() > turning_m).map_or(opening.spot, |id| grid.position(id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_door_that_looks_too_narrow_is_a_pinch_and_a_wall_is_none() {
        let pinches = [8, 0].map(|door| {
            let letter = |x: usize, y: usize| if x == 40 && !(10..10 + door).contains(&y) { '#' } else { '.' };
            let rows: Vec<String> = (0..30).map(|y| (0..80).map(|x| letter(x, y)).collect()).collect();
            let (terrain, body, mut reach) =
                (TerrainMap::sketch(0.05, &rows), Body::new([0.6, 0.45, 0.6], 0.5, 1.0), Reach::default());
            reach.spread(&terrain, &body, &Point::new(0.6, 0.8, 0.0), f32::INFINITY);
            reach.pinches(&terrain, &body).len()
        });
        assert_eq!(pinches, [1, 0]);
    }

    #[test]
    fn the_limit_of_a_search_is_no_pinch_and_hides_no_near_one() {
        let letter = |x: usize, y: usize| if x == 40 && !(10..18).contains(&y) { '#' } else { '.' };
        let rows: Vec<String> = (0..30).map(|y| (0..200).map(|x| letter(x, y)).collect()).collect();
        let (terrain, body, mut reach) =
            (TerrainMap::sketch(0.05, &rows), Body::new([0.6, 0.45, 0.6], 0.5, 1.0), Reach::default());
        reach.spread(&terrain, &body, &Point::new(3.0, 0.8, 0.0), 4.0);
        let pinches = reach.pinches(&terrain, &body);
        assert!(!reach.is_whole() && matches!(pinches[..], [door] if door.spot.x < 2.5), "{pinches:?}");
    }

    #[test]
    fn a_narrow_gallery_that_one_unseen_cell_shuts_is_an_opening() {
        let letter = |x: usize, y: usize| match (x, y) {
            (60, 5) | (90.., _) => ' ',
            (0, _) | (_, 0 | 15) => '#',
            _ => '.',
        };
        let rows: Vec<String> = (0..16).map(|y| (0..100).map(|x| letter(x, y)).collect()).collect();
        let (terrain, body, mut reach) =
            (TerrainMap::sketch(0.05, &rows), Body::new([0.6, 0.45, 0.6], 0.5, 1.0), Reach::default());
        reach.spread(&terrain, &body, &Point::new(0.6, 0.4, 0.0), f32::INFINITY);
        let openings = reach.openings(&terrain, &body, f32::INFINITY, |_| true);
        assert!(matches!(openings[..], [only] if (2.5..3.0).contains(&only.spot.x)), "{openings:?}");
    }

    #[test]
    fn a_gallery_that_goes_on_is_an_opening_but_a_hole_or_a_gap_in_a_wall_is_none() {
        let letter = |x: usize, y: usize| match (x, y) {
            (20..24, 0..3) | (40..43, 14..17) => ' ',
            (0, _) | (_, 0 | 30) => '#',
            _ => '.',
        };
        let rows: Vec<String> = (0..31).rev().map(|y| (0..100).map(|x| letter(x, y)).collect()).collect();
        let (terrain, body) = (TerrainMap::sketch(0.05, &rows), Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let mut reach = Reach::default();
        reach.spread(&terrain, &body, &Point::new(0.6, 0.8, 0.0), f32::INFINITY);
        let openings = reach.openings(&terrain, &body, f32::INFINITY, |_| true);
        assert!(matches!(openings[..], [only] if only.spot.x > 4.6 && !only.is_pocket), "{openings:?}");
    }
}
