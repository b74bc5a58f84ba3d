//! Where a robot may fly, and paths through that space.
//!
//! Unknown space within the region that is explored counts as solid. Outside it, it counts as free.

use crate::volume::VolumeMap;
use fossor_core::geometry::{BestFirstSearch, Occupancy, Voxel, voxels_along};
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

/// The search steps over this many voxels, and gives up after this many expansions.
const STRIDE: i32 = 2;
const MAX_EXPANSIONS: usize = 20_000;
/// Weighted A* trades a slightly longer path for far fewer expansions.
const HEURISTIC_WEIGHT: f32 = 1.3;

/// One state of a [`VolumeMap`], for planning in.
pub struct Airspace<'a> {
    map: &'a VolumeMap,
    clearance_m: f32,
    lowest_z: f32,
    /// The offsets of the voxels within the clearance.
    ball: Vec<[i32; 3]>,
    /// The cached results of collision checks.
    checked: FxHashMap<Voxel, bool>,
}

/// Numbers voxels as a search meets them.
#[derive(Default)]
struct Nodes {
    voxels: Vec<Voxel>,
    numbers: FxHashMap<Voxel, usize>,
}

impl Nodes {
    fn number(&mut self, voxel: Voxel) -> usize {
        *self.numbers.entry(voxel).or_insert_with(|| {
            self.voxels.push(voxel);
            self.voxels.len() - 1
        })
    }
}

fn offset_by(voxel: Voxel, by: [i32; 3]) -> Voxel {
    Voxel(std::array::from_fn(|axis| voxel.0[axis].wrapping_add(by[axis])))
}

/// The steps within a cube that reaches this far to each side.
fn cube(reach: i32) -> impl Iterator<Item = [i32; 3]> {
    let side = move || -reach..=reach;
    side().flat_map(move |x| side().flat_map(move |y| side().map(move |z| [x, y, z])))
}

impl<'a> Airspace<'a> {
    /// The air that is clear for a body, and that lies above the ground at `ground_z` from which it started.
    pub fn new(map: &'a VolumeMap, body: &Body, ground_z: f32) -> Self {
        // Room to brake from top speed, and for where in their voxels the robot and a surface are.
        let clearance_m = (body.circumscribed_radius_m() + 0.4 * body.max_speed_m_s) as f32 + 1.5 * map.voxel_m();
        let reach = (clearance_m / map.voxel_m()).min(12.0);
        let ball =
            cube(reach as i32).filter(|step| step.map(|it| (it * it) as f32).iter().sum::<f32>() <= reach * reach);
        Self {
            map,
            clearance_m,
            lowest_z: ground_z + clearance_m / 2.0,
            ball: ball.collect(),
            checked: FxHashMap::default(),
        }
    }

    fn voxel(&self, point: &Point) -> Voxel {
        Voxel::of(point, self.map.voxel_m().recip())
    }

    fn is_voxel_clear(&mut self, voxel: Voxel) -> bool {
        let map = self.map;
        let ball = &self.ball;
        let is_solid = |voxel| match map.at(voxel) {
            Occupancy::Unknown => map.region().is_some() && map.is_in_region(voxel),
            known => known == Occupancy::Occupied,
        };
        map.centre(voxel).z >= self.lowest_z
            && *self.checked.entry(voxel).or_insert_with(|| !ball.iter().any(|&step| is_solid(offset_by(voxel, step))))
    }

    /// Whether the robot may be at a point.
    pub fn is_clear(&mut self, point: &Point) -> bool {
        self.is_voxel_clear(self.voxel(point))
    }

    fn is_segment_clear(&mut self, from: &Point, to: &Point) -> bool {
        let direction = (to - from).try_normalize(1e-6).unwrap_or(Point::z());
        voxels_along(from, &direction, (to - from).norm(), self.map.voxel_m()).all(|voxel| self.is_voxel_clear(voxel))
    }

    /// The nearest clear point straight above one, as for taking off and landing.
    pub fn above(&mut self, point: &Point) -> Option<Point> {
        let steps = (3.0 * self.clearance_m / self.map.voxel_m()) as usize;
        let step = Point::z() * self.map.voxel_m();
        (0..=steps).map(|count| point + step * count as f32).find(|point| self.is_clear(point))
    }

    /// The nearest clear point in line of sight, for a robot that is too near to an obstacle.
    fn escape_point(&mut self, from: &Point) -> Option<Point> {
        let map = self.map;
        let reach = (self.clearance_m / self.map.voxel_m()).min(12.0) as i32 + 2;
        let mut offsets: Vec<Point> =
            cube(reach).map(|step| Point::from(step.map(|it| it as f32)) * map.voxel_m()).collect();
        offsets.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
        let is_visible = |offset: &Point| {
            let voxels =
                voxels_along(from, &offset.try_normalize(0.0).unwrap_or(Point::z()), offset.norm(), map.voxel_m());
            !voxels.skip(2).any(|voxel| map.at(voxel) == Occupancy::Occupied)
        };
        offsets
            .into_iter()
            .find(|offset| self.is_clear(&(from + offset)) && is_visible(offset))
            .map(|offset| from + offset)
    }

    /// The points of a path by weighted A*, from `to` back to the voxel of `from`.
    fn search(&mut self, from: &Point, to: &Point) -> Option<Vec<Point>> {
        let map = self.map;
        let mut nodes = Nodes::default();
        let mut search = BestFirstSearch::<f32>::default();
        search.begin(nodes.number(self.voxel(from)));
        for _ in 0..MAX_EXPANSIONS {
            let (node, cost) = search.settle_next()?;
            let voxel = nodes.voxels[node];
            let here = map.centre(voxel);
            if (here - to).norm() < 2.0 * STRIDE as f32 * map.voxel_m() && self.is_segment_clear(&here, to) {
                let back = search.path_to(node).into_iter().rev().map(|node| map.centre(nodes.voxels[node]));
                return Some([*to].into_iter().chain(back).collect());
            }
            for next in cube(1).map(|step| offset_by(voxel, step.map(|it| it * STRIDE))) {
                if self.is_voxel_clear(next) {
                    let there = map.centre(next);
                    let heuristic = || HEURISTIC_WEIGHT * (there - to).norm();
                    search.relax(nodes.number(next), node, cost + (there - here).norm(), heuristic);
                }
            }
        }
        None
    }

    /// The corners of a path from the robot to a clear point, both included.
    pub fn route(&mut self, from: &Point, to: &Point) -> Option<Vec<Point>> {
        if !self.is_clear(to) {
            return None;
        }
        let first = self.escape_point(from)?;
        let mut corners = vec![*from, first];
        let mut rest = if self.is_segment_clear(&first, to) { vec![*to] } else { self.search(&first, to)? };
        while let Some(next) = rest.pop() {
            if rest.last().is_none_or(|after| !self.is_segment_clear(&corners[corners.len() - 1], after)) {
                corners.push(next);
            }
        }
        corners.dedup();
        Some(corners)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_way_leads_round_a_wall_and_never_into_unknown_parts_of_the_region() {
        let mut map = VolumeMap::new(0.5, 1000.0, Some([Point::new(20.0, -5.0, 0.0), Point::new(30.0, 5.0, 9.0)]));
        let wall = (0..40 * 30).map(|at| Point::new(5.1, (at % 40) as f32 / 4.0 - 5.0, (at / 40) as f32 / 4.0));
        map.add(&Point::z(), wall.clone(), []);
        let mut air = Airspace::new(&map, &Body::new([0.5, 0.5, 0.25], 2.0, 1.0), 0.0);
        let corners = air.route(&Point::zeros(), &Point::new(10.0, 0.0, 2.0)).unwrap();
        let mut along = corners.windows(2).flat_map(|leg| (0..50).map(|step| leg[0].lerp(&leg[1], step as f32 / 50.0)));
        assert!(
            corners.len() < 8 && along.all(|point| wall.clone().all(|brick| (brick - point).norm() > 1.0)),
            "{corners:?}"
        );
        assert_eq!(air.route(&Point::zeros(), &Point::new(25.0, 0.0, 4.0)), None);
    }
}
