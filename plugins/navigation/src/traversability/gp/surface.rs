//! The roughness and slope of the ground around each voxel.

use fossor_core::geometry::{Moments, Voxel};
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

/// A voxel takes this many points, and is forgotten when this many views in a row have not touched it.
const MAX_POINTS: f32 = 200.0;
const MAX_AGE_VIEWS: u32 = 30;
/// A neighbourhood has a radius of this many voxels, and needs this many points.
const RADIUS_VOXELS: f32 = 1.35;
const MIN_POINTS: f32 = 12.0;

/// The deviation from a plane in metres, and that plane's slope in degrees. A ceiling's is 180°.
pub(super) type Features = [f32; 2];

#[derive(Default)]
struct Content {
    /// About the voxel's corner.
    moments: Moments,
    sum: Point,
    touched: u32,
    is_driven: bool,
}

/// A voxel, with the mean of its points.
pub(super) struct Sample {
    pub voxel: Voxel,
    pub centre: Point,
    pub features: Features,
    /// The offsets to the centres of the voxels around it.
    pub around: Vec<(Voxel, Point)>,
}

/// The points of the last seconds, in `odom`, where a loop closure cannot shift them.
pub(super) struct SurfaceVoxels {
    pub voxel_m: f32,
    voxels: FxHashMap<Voxel, Content>,
    views: u32,
}

impl SurfaceVoxels {
    pub fn new(voxel_m: f32) -> Self {
        Self { voxel_m, voxels: FxHashMap::default(), views: 0 }
    }

    /// Adds the points of a view, and returns the voxels that they fall in.
    pub fn add(&mut self, points: impl Iterator<Item = Point>) -> Vec<Voxel> {
        self.views += 1;
        self.voxels.retain(|_, content| content.touched + MAX_AGE_VIEWS >= self.views);
        let mut touched = Vec::new();
        for point in points {
            let voxel = Voxel::of(&point, self.voxel_m.recip());
            let content = self.voxels.entry(voxel).or_default();
            if content.touched != self.views {
                content.touched = self.views;
                touched.push(voxel);
            }
            if content.moments.count() < MAX_POINTS {
                content.moments.add(&(point - voxel.corner(self.voxel_m)));
                content.sum += point - voxel.corner(self.voxel_m);
            }
        }
        touched
    }

    /// `None` while a voxel's surroundings are too thinly covered to tell. `sensor` says which side is the air.
    pub fn sample(&self, voxel: Voxel, sensor: &Point) -> Option<Sample> {
        let own = self.voxels.get(&voxel)?;
        let middle = own.sum / own.moments.count();
        let mut moments = Moments::default();
        let mut around = Vec::with_capacity(12);
        for step in (0..27).map(|at| Voxel([at % 3 - 1, at / 3 % 3 - 1, at / 9 - 1])) {
            let other = Voxel(std::array::from_fn(|axis| voxel.0[axis].wrapping_add(step.0[axis])));
            let Some(content) = self.voxels.get(&other) else { continue };
            let offset = step.corner(self.voxel_m) + content.sum / content.moments.count() - middle;
            if offset.norm() <= RADIUS_VOXELS * self.voxel_m {
                moments += content.moments.translated(&step.corner(self.voxel_m));
            }
            if other != voxel {
                around.push((other, offset));
            }
        }
        if moments.count() < MIN_POINTS {
            return None;
        }
        let plane = moments.fit_plane()?;
        let centre = voxel.corner(self.voxel_m) + middle;
        let slope_deg = if plane.variances[1].sqrt() > 0.25 * self.voxel_m {
            (plane.normal.z * plane.normal.dot(&(sensor - centre)).signum()).clamp(-1.0, 1.0).acos().to_degrees()
        } else {
            // Points in a line are a ring of the lidar, unless the line is upright.
            around.iter().any(|(_, offset)| offset.z.abs() > 0.6 * self.voxel_m).then_some(90.0)?
        };
        Some(Sample { voxel, centre, features: [plane.variances[0].max(0.0).sqrt(), slope_deg], around })
    }

    /// The voxels within `reach_m` of `point` whose centre is `beneath` the robot, and that never were before.
    pub fn drive_over(&mut self, point: &Point, reach_m: f32, beneath: impl Fn(&Point) -> bool) -> Vec<Voxel> {
        let [low, high] = [-reach_m, reach_m].map(|by| Voxel::of(&point.add_scalar(by), self.voxel_m.recip()).0);
        let span = |axis: usize| low[axis]..=high[axis];
        let near = span(0).flat_map(|x| span(1).flat_map(move |y| span(2).map(move |z| Voxel([x, y, z]))));
        let is_new = |voxel: &Voxel| {
            self.voxels.get_mut(voxel).is_some_and(|content| {
                beneath(&(voxel.corner(self.voxel_m) + content.sum / content.moments.count()))
                    && !std::mem::replace(&mut content.is_driven, true)
            })
        };
        near.filter(is_new).collect()
    }
}
