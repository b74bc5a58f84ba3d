//! Voxels that are unknown, free or occupied, with the position variance of each occupied one.

use super::uncertainty::{UNKNOWN_M2, gain, variance_m2};
use fossor_core::geometry::{LogOddsModel, Occupancy, OccupancyMap, Voxel, voxels_along};
use fossor_core::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

/// One hit makes any voxel occupied, and it takes three misses to undo each hit, up to eight hits.
const SENSOR_MODEL: LogOddsModel = LogOddsModel { prior: -1, hit: 3, miss: -1, min: -1, max: 23 };
/// A new view is paired with at most this many earlier views of a voxel.
const MAX_VIEWPOINTS: usize = 10;

#[derive(Clone, Debug)]
struct Triangulation {
    variance_m2: f32,
    viewpoints: Vec<Point>,
}

impl Triangulation {
    fn variance_with(&self, centre: &Point, viewpoint: &Point, focal_px: f32) -> f32 {
        self.viewpoints.iter().map(|other| variance_m2(centre, viewpoint, other, focal_px)).fold(UNKNOWN_M2, f32::min)
    }
}

/// The information that a view would give, in nats.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct InformationGain {
    /// About unknown voxels.
    pub unknown: f32,
    /// About occupied voxels, by triangulating them better.
    pub occupied: f32,
}

/// A 3D occupancy map, in the map frame.
#[derive(Clone, Debug)]
pub struct VolumeMap {
    voxel_m: f32,
    focal_px: f32,
    region: Option<[Point; 2]>,
    occupancy: OccupancyMap,
    triangulations: FxHashMap<Voxel, Triangulation>,
}

impl VolumeMap {
    /// A map that knows nothing. Views are modelled as those of a camera with this focal length.
    pub fn new(voxel_m: f32, focal_px: f32, region: Option<[Point; 2]>) -> Self {
        Self {
            voxel_m,
            focal_px,
            region,
            occupancy: OccupancyMap::new(SENSOR_MODEL),
            triangulations: FxHashMap::default(),
        }
    }

    pub(super) fn emptied(&self) -> Self {
        Self::new(self.voxel_m, self.focal_px, self.region)
    }

    /// The edge of a voxel.
    pub fn voxel_m(&self) -> f32 {
        self.voxel_m
    }

    /// The minimum and maximum corner of what is to be explored. Without them, everything is.
    pub fn region(&self) -> Option<[Point; 2]> {
        self.region
    }

    /// The centre of a voxel.
    #[inline]
    pub fn centre(&self, voxel: Voxel) -> Point {
        voxel.corner(self.voxel_m).add_scalar(self.voxel_m / 2.0)
    }

    /// Whether a voxel is part of what is to be explored.
    #[inline]
    pub(crate) fn is_in_region(&self, voxel: Voxel) -> bool {
        self.region.is_none_or(|[low, high]| low <= self.centre(voxel) && self.centre(voxel) <= high)
    }

    /// What is known about a voxel.
    #[inline]
    pub fn at(&self, voxel: Voxel) -> Occupancy {
        self.occupancy.at(voxel)
    }

    /// The centre of each occupied voxel, and the variance of its position.
    pub fn surfaces(&self) -> impl Iterator<Item = (Point, f32)> {
        self.triangulations.iter().map(|(&voxel, triangulation)| (self.centre(voxel), triangulation.variance_m2))
    }

    /// Adds one view: the points that it `hit`, and the ends of the rays that `missed`.
    pub fn add(
        &mut self,
        viewpoint: &Point,
        hit: impl IntoIterator<Item = Point>,
        missed: impl IntoIterator<Item = Point>,
    ) {
        self.occupancy.begin_view();
        let mut ends = Vec::new();
        for point in hit {
            let voxel = Voxel::of(&point, self.voxel_m.recip());
            if self.occupancy.hit(voxel) {
                let centre = self.centre(voxel);
                let triangulation = self
                    .triangulations
                    .entry(voxel)
                    .or_insert(Triangulation { variance_m2: UNKNOWN_M2, viewpoints: Vec::new() });
                triangulation.variance_m2 =
                    triangulation.variance_m2.min(triangulation.variance_with(&centre, viewpoint, self.focal_px));
                if triangulation.viewpoints.len() < MAX_VIEWPOINTS {
                    triangulation.viewpoints.push(*viewpoint);
                }
                ends.push(point);
            }
        }
        for ray in ends.into_iter().chain(missed).map(|end| end - viewpoint).filter(|ray| ray.norm() > 0.0) {
            for voxel in voxels_along(viewpoint, &ray.normalize(), ray.norm(), self.voxel_m) {
                if self.occupancy.miss(voxel) {
                    self.triangulations.remove(&voxel);
                }
            }
        }
    }

    /// The part of a ray that lies in the region, as distances along it.
    fn span(&self, origin: &Point, ray: &Point, range_m: f32) -> [f32; 2] {
        let Some([low, high]) = self.region else { return [0.0, range_m] };
        let [a, b] =
            [low, high].map(|corner| (corner - origin).component_div(&ray.map(|it| if it == 0.0 { 1e-9 } else { it })));
        [a.inf(&b).max().max(0.0), a.sup(&b).min().min(range_m)]
    }

    /// The information gain of a view along unit `rays`.
    /// An unknown voxel is paired with the view `before`.
    pub fn gain(
        &self,
        viewpoint: &Point,
        rays: impl Iterator<Item = Point>,
        range_m: f32,
        before: &Point,
    ) -> InformationGain {
        let mut counted = FxHashSet::default();
        let mut sums = InformationGain::default();
        for ray in rays {
            let [from_m, to_m] = self.span(viewpoint, &ray, range_m);
            let mut voxels = voxels_along(&(viewpoint + ray * from_m), &ray, to_m - from_m, self.voxel_m);
            let first = voxels.find(|&voxel| self.at(voxel) != Occupancy::Free && self.is_in_region(voxel));
            let Some(voxel) = first.filter(|&voxel| counted.insert(voxel)) else { continue };
            let centre = self.centre(voxel);
            match self.triangulations.get(&voxel) {
                Some(triangulation) => {
                    sums.occupied +=
                        gain(triangulation.variance_m2, triangulation.variance_with(&centre, viewpoint, self.focal_px));
                }
                None => sums.unknown += gain(UNKNOWN_M2, variance_m2(&centre, viewpoint, before, self.focal_px)),
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_view_places_a_surface_a_repeated_one_adds_nothing_and_what_has_gone_is_cleared() {
        let mut map = VolumeMap::new(0.5, 1000.0, None);
        let wall = Point::new(5.25, 0.25, 0.25);
        let [here, aside] = [0.25, 2.25].map(|y| Point::new(0.25, y, 0.25));
        let gain_at =
            |map: &VolumeMap, from: Point| map.gain(&from, [(wall - from).normalize()].into_iter(), 9.0, &here);
        map.add(&here, [wall], []);
        assert_eq!(
            [0, 5, 10, 11].map(|x| map.at(Voxel([x, 0, 0]))),
            [Occupancy::Free, Occupancy::Free, Occupancy::Occupied, Occupancy::Unknown]
        );
        map.add(&aside, [wall], []);
        assert!(
            map.surfaces().all(|(_, variance)| variance < 0.02 * 0.02)
                && gain_at(&map, aside) == InformationGain::default()
        );
        for _ in 0..6 {
            map.add(&here, [], [wall + Point::x()]);
        }
        assert_eq!(map.surfaces().count(), 0);
    }
}
