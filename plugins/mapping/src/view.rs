//! What was seen from some keyframes: surfaces, and the free space along the rays that reached them.

use crate::surfels::IndexedSurfels;
use crate::{Atlas, LocalMap, SurfelMap};
use fossor_core::geometry::{transform, voxel_sample};
use fossor_core::prelude::*;

/// About this many rays of a local map are kept.
const RAYS: usize = 700;
/// A ray ends on a surface within this many spacings, plus this fraction of its length.
const TOLERANCE_SPACINGS: f32 = 0.5;
const TOLERANCE_BY_RANGE: f32 = 0.015;
/// A surfel is a disc of this radius, in spacings.
const SURFEL_RADIUS_SPACINGS: f32 = 0.5;
/// A ray passes through a surfel only at this cosine to its normal, or more. At a grazing angle, a rough wall would
/// seem to stand in the way.
const MIN_INCIDENCE_COSINE: f32 = 0.35;

/// A line from a sensor to a point that it measured.
#[derive(Clone, Copy)]
struct Segment {
    from: Point,
    to: Point,
}

impl Segment {
    fn moved(&self, pose: &Pose, is_planar: bool) -> Self {
        let [mut from, mut to] = [self.from, self.to].map(|point| transform(pose, &point));
        if is_planar {
            from.z = 0.0;
            to.z = 0.0;
        }
        Self { from, to }
    }
}

/// Surfaces and rays, in a keyframe's frame.
pub(crate) struct View {
    pub surfaces: IndexedSurfels,
    rays: Vec<Segment>,
    /// From the first viewpoint to the last.
    path: Segment,
}

/// How the rays of two views meet each other's surfaces.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RayTest {
    /// The rays that end on a surface of the other view.
    pub confirmed: usize,
    /// Those that pass through one.
    pub violated: usize,
    /// All that were cast.
    pub cast: usize,
}

impl RayTest {
    /// Of the rays that meet a surface, the fraction that pass through it.
    pub fn violated_fraction(&self) -> f32 {
        self.violated as f32 / (self.confirmed + self.violated).max(1) as f32
    }
}

fn rays_of(map: &LocalMap, count: usize) -> impl Iterator<Item = Segment> {
    let points = map.cloud.points.iter().enumerate().step_by(map.cloud.len().div_ceil(count).max(1));
    points.map(|(index, &to)| Segment { from: map.viewpoint_of(index), to })
}

impl View {
    pub fn of(map: &LocalMap) -> Self {
        let path = Segment { from: map.viewpoints[0], to: map.viewpoints[map.viewpoints.len() - 1] };
        Self { surfaces: IndexedSurfels::new(SurfelMap::of(map)), rays: rays_of(map, RAYS).collect(), path }
    }

    /// The view from all of `keyframes`, in the frame of the keyframe `origin`.
    pub fn of_many(atlas: &Atlas, origin: usize, keyframes: &[usize]) -> Result<Self> {
        let mut surfels = SurfelMap::default();
        let mut rays = Vec::new();
        for &keyframe in keyframes {
            let Some(map) = atlas.local_map(keyframe)? else { continue };
            let pose = atlas.relative([origin, keyframe]);
            surfels.extend(&SurfelMap::of(&map), &pose);
            rays.extend(rays_of(&map, (4 * RAYS).div_ceil(keyframes.len())).map(|ray| ray.moved(&pose, map.is_planar)));
        }
        if !surfels.points.is_empty() {
            let kept = voxel_sample(&surfels.points, surfels.spacing_m);
            surfels.points = kept.iter().map(|&index| surfels.points[index as usize]).collect();
            surfels.normals = kept.iter().map(|&index| surfels.normals[index as usize]).collect();
        }
        let path = Segment { from: Point::zeros(), to: Point::zeros() };
        Ok(Self { surfaces: IndexedSurfels::new(surfels), rays, path })
    }

    pub fn surfels(&self) -> &SurfelMap {
        &self.surfaces.surfels
    }

    fn tolerance_m(&self, ray: &Segment) -> f32 {
        TOLERANCE_SPACINGS * self.surfels().spacing_m + TOLERANCE_BY_RANGE * (ray.to - ray.from).norm()
    }

    fn ends_on_a_surface(&self, ray: &Segment) -> bool {
        let surfels = self.surfels();
        let tolerance_m = self.tolerance_m(ray);
        self.surfaces.tree.nearest(&ray.to, surfels.spacing_m + tolerance_m).is_some_and(|near| {
            surfels.normals[near.index].dot(&(ray.to - surfels.points[near.index])).abs() < tolerance_m
        })
    }

    /// Whether a ray passes through one surfel, with both of its ends clear of it.
    fn passes_through(&self, ray: &Segment, surfel: usize) -> bool {
        let surfels = self.surfels();
        let centre = surfels.points[surfel];
        let [before, behind] = [ray.from, ray.to].map(|end| surfels.normals[surfel].dot(&(end - centre)));
        let along = ray.to - ray.from;
        let crossing = ray.from + along * (before / (before - behind));
        before * behind < 0.0
            && before.abs().min(behind.abs()) > self.tolerance_m(ray)
            && (before - behind).abs() > MIN_INCIDENCE_COSINE * along.norm()
            && (crossing - centre).norm() < SURFEL_RADIUS_SPACINGS * surfels.spacing_m
    }

    /// Marches along a ray, in steps as long as the distance to the nearest surfel allows.
    fn passes_through_a_surface(&self, ray: &Segment) -> bool {
        let spacing_m = self.surfels().spacing_m;
        let horizon_m = 5.0 * spacing_m;
        let length_m = (ray.to - ray.from).norm();
        let mut along_m = 0.0;
        while along_m < length_m && spacing_m > 0.0 {
            let near = self.surfaces.tree.nearest(&ray.from.lerp(&ray.to, along_m / length_m), horizon_m);
            if near.is_some_and(|near| self.passes_through(ray, near.index)) {
                return true;
            }
            let clearance_m = near.map_or(horizon_m, |near| near.squared_m.sqrt());
            along_m += (clearance_m - SURFEL_RADIUS_SPACINGS * spacing_m).max(0.5 * spacing_m);
        }
        false
    }

    /// Casts the rays of each view at the surfaces of the other.
    pub fn test_rays(&self, other: &Self, self_from_other: &Pose) -> RayTest {
        let mut test = RayTest::default();
        for (target, source, pose) in [(self, other, *self_from_other), (other, self, self_from_other.inverse())] {
            for ray in source.rays.iter().map(|ray| ray.moved(&pose, target.surfels().is_planar)) {
                test.cast += 1;
                if target.ends_on_a_surface(&ray) {
                    test.confirmed += 1;
                } else if target.passes_through_a_surface(&ray) {
                    test.violated += 1;
                }
            }
        }
        test
    }

    /// Whether the sensor of either view has moved through a surface of the other.
    pub fn has_path_through_a_wall(&self, other: &Self, self_from_other: &Pose) -> bool {
        let is_planar = self.surfels().is_planar;
        self.passes_through_a_surface(&other.path.moved(self_from_other, is_planar))
            || other.passes_through_a_surface(&self.path.moved(&self_from_other.inverse(), is_planar))
    }
}
