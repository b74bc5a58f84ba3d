//! The roughness and slope of the ground around each voxel.

use fossor_core::geometry::{Moments, Voxel};
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

/// A voxel takes so many points, and is forgotten when no view has touched it for so many.
const MOST_POINTS: f32 = 200.0;
const MEMORY: u32 = 30;
/// A neighbourhood reaches so many voxels, and needs so many points.
const REACH: f32 = 1.35;
const LEAST_POINTS: f32 = 12.0;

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
    /// The ways to the centres of the voxels around it.
    pub around: Vec<(Voxel, Point)>,
}

/// The points of the last seconds, in `odom`, which no loop closure tears.
pub(super) struct Relief {
    pub voxel_m: f32,
    voxels: FxHashMap<Voxel, Content>,
    views: u32,
}

impl Relief {
    pub fn new(voxel_m: f32) -> Self {
        Self { voxel_m, voxels: FxHashMap::default(), views: 0 }
    }

    /// Adds the points of a view, and returns the voxels that they fall in.
    pub fn add(&mut self, points: impl Iterator<Item = Point>) -> Vec<Voxel> {
        self.views += 1;
        self.voxels.retain(|_, content| content.touched + MEMORY >= self.views);
        let mut touched = Vec::new();
        for point in points {
            let voxel = Voxel::of(&point, self.voxel_m.recip());
            let content = self.voxels.entry(voxel).or_default();
            touched.extend((std::mem::replace(&mut content.touched, self.views) != self.views).then_some(voxel));
            if content.moments.count() < MOST_POINTS {
                content.moments.add(&(point - voxel.corner(self.voxel_m)));
                content.sum += point - voxel.corner(self.voxel_m);
            }
        }
        touched
    }

    /// `None` while a voxel's surroundings are too thinly covered to tell. `sensor` says which side is the air.
    pub fn sample(&self, voxel: Voxel, sensor: &Point) -> Option<Sample> {
        let own = self.voxels.get(&voxel)?;
        let (middle, mut moments, mut around) =
            (own.sum / own.moments.count(), Moments::default(), Vec::with_capacity(12));
        for step in (0..27).map(|at| Voxel([at % 3 - 1, at / 3 % 3 - 1, at / 9 - 1])) {
            let other = Voxel(std::array::from_fn(|axis| voxel.0[axis].wrapping_add(step.0[axis])));
            let Some(content) = self.voxels.get(&other) else { continue };
            let way = step.corner(self.voxel_m) + content.sum / content.moments.count() - middle;
            if way.norm() <= REACH * self.voxel_m {
                moments += content.moments.shifted(&step.corner(self.voxel_m));
            }
            around.extend((other != voxel).then_some((other, way)));
        }
        let (centre, plane) =
            (voxel.corner(self.voxel_m) + middle, moments.fit_plane().filter(|_| moments.count() >= LEAST_POINTS)?);
        let slope_deg = if plane.variances[1].sqrt() > 0.25 * self.voxel_m {
            (plane.normal.z * plane.normal.dot(&(sensor - centre)).signum()).clamp(-1.0, 1.0).acos().to_degrees()
        } else {
            // Points in a line are a ring of the lidar, unless the line is upright.
            around.iter().any(|(_, way)| way.z.abs() > 0.6 * self.voxel_m).then_some(90.0)?
        };
        Some(Sample { voxel, centre, features: [plane.variances[0].max(0.0).sqrt(), slope_deg], around })
    }

    /// The voxels within `reach_m` of `point` whose centre is `beneath` the robot, and that never were before.
    pub fn drive_over(&mut self, point: &Point, reach_m: f32, beneath: impl Fn(&Point) -> bool) -> Vec<Voxel> {
        let [low, high] = [-reach_m, reach_m].map(|by| Voxel::of(&point.add_scalar(by), self.voxel_m.recip()).0);
        let span = |axis: usize| low[axis]..=high[axis];
        let near = span(0).flat_map(|x| span(1).flat_map(move |y| span(2).map(move |z| Voxel([x, y, z]))));
        let is_new = |voxel: &Voxel| {
            self.voxels.get_mut(voxel).is_some_and(|it| {
                beneath(&(voxel.corner(self.voxel_m) + it.sum / it.moments.count()))
                    && !std::mem::replace(&mut it.is_driven, true)
            })
        };
        near.filter(is_new).collect()
    }
}
