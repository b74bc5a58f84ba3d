//! Occluding contours: the edges at which a near surface ends in front of a far one.
//!
//! A camera that sees one face of a box on a bare floor can slide along that face, for all that the surfaces tell.
//! The outline of the box holds it (Q.-Y. Zhou and V. Koltun, *Depth camera tracking with contour cues*, CVPR 2015).

use super::SensorView;
use crate::align::{Aligner, Alignment, Association, Kernel, Moved, Plane, PointToPlane, Prior};
use crate::rigid::{RigidTransform, rotate};
use crate::surface::{Surfel, source_points};
use fossor_core::geometry::KdTree;
use fossor_core::prelude::*;

/// A depth camera has no depth in the shadow beside an edge. The far surface is sought across this fraction of the
/// image's width.
const MAX_SHADOW_FRACTION: f32 = 0.04;
/// It is farther by at least this fraction of the near one's range, and by this much more for each pixel between.
const MIN_JUMP_FRACTION: f32 = 0.05;
const JUMP_FRACTION_BY_PIXEL: f32 = 0.02;
/// With fewer contour pixels, a frame has none.
const MIN_POINTS: usize = 20;
/// The outward directions of corresponding points have at least this cosine.
const MIN_COSINE: f32 = 0.6;
/// The errors of neighbouring surface pixels are correlated, so their information counts only by this fraction.
const SURFACE_WEIGHT: f64 = 0.03;

/// Points on the near side of depth edges. Their normals point outwards, across the line of sight.
pub(crate) struct Contours {
    surfels: Vec<Surfel>,
    tree: KdTree,
}

struct ContourAssociation<'a> {
    target: &'a Contours,
    source: &'a [Surfel],
    gate_m: f32,
}

impl Association for ContourAssociation<'_> {
    type Partner = Plane;

    fn partner(&self, moved: &Moved) -> Option<Plane> {
        let outwards = moved.rotation * self.source[moved.index].normal;
        let found = self.target.partner(&moved.point, &outwards, self.gate_m)?;
        let normal = (found.normal + outwards).normalize();
        Some(Plane { centre: found.point, normal, variance: (self.gate_m / 5.0).powi(2) })
    }
}

/// The sum of the directions in the image in which a pixel's surface ends in front of another.
fn outward_direction(ranges: &[f32], [width, height]: [usize; 2], pixel: usize) -> Point {
    let max_steps = (MAX_SHADOW_FRACTION * width as f32).ceil() as isize;
    let mut sum = Point::zeros();
    for [right, down] in [[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1]] {
        for steps in 1..=max_steps {
            let Some(column) = (pixel % width).checked_add_signed(steps * right) else { break };
            let Some(row) = (pixel / width).checked_add_signed(steps * down) else { break };
            if column >= width || row >= height {
                break;
            }
            let beyond_m = ranges[row * width + column];
            if beyond_m > ranges[pixel] * (1.0 + MIN_JUMP_FRACTION + JUMP_FRACTION_BY_PIXEL * steps as f32) {
                sum += Point::new(right as f32, down as f32, 0.0).normalize();
            }
            if beyond_m > 0.0 {
                break;
            }
        }
    }
    sum
}

impl Contours {
    /// Those of a camera's view up to `max_range_m`, in the base frame.
    pub fn of(view: &SensorView, max_range_m: f32) -> Option<Self> {
        let ranges: Vec<f32> = view.surfels.iter().map(|surfel| (surfel.point - view.origin).norm()).collect();
        let mut surfels = Vec::new();
        for (pixel, surfel) in
            view.surfels.iter().enumerate().filter(|&(pixel, _)| ranges[pixel] > 0.0 && ranges[pixel] < max_range_m)
        {
            let outwards = rotate(&view.base_from_sensor, &outward_direction(&ranges, view.size, pixel));
            let ray = (surfel.point - view.origin) / ranges[pixel];
            if let Some(normal) = (outwards - ray * ray.dot(&outwards)).try_normalize(0.5) {
                surfels.push(Surfel { normal, ..*surfel });
            }
        }
        let points: Vec<Point> = surfels.iter().map(|surfel| surfel.point).collect();
        (points.len() >= MIN_POINTS).then(|| Self { tree: KdTree::new(&points), surfels })
    }

    /// The fraction of an `earlier` frame's contours that lie on these, within about `gate_m`.
    pub fn agreement(&self, earlier: &Self, base_from_earlier: &Pose, gate_m: f32) -> f32 {
        let pose = RigidTransform::of(base_from_earlier);
        let is_met = |surfel: &Surfel| self.partner(&surfel.point, &surfel.normal, gate_m).is_some();
        earlier.surfels.iter().map(|surfel| surfel.moved(&pose)).filter(is_met).count() as f32
            / earlier.surfels.len() as f32
    }

    /// A point of these contours within `gate_m` that faces about the same way.
    fn partner(&self, point: &Point, outwards: &Point, gate_m: f32) -> Option<&Surfel> {
        let mut near = Vec::new();
        self.tree.k_nearest(point, 4, gate_m, &mut near);
        near.iter().map(|neighbour| &self.surfels[neighbour.index]).find(|it| it.normal.dot(outwards) > MIN_COSINE)
    }

    /// Corrects `odom_from_base` as the surfaces gave it, so that these contours meet those of an `earlier` frame.
    /// The correspondence gates are in metres, widest first.
    pub fn align(&self, surfaces: &Alignment, earlier: &Self, odom_from_earlier: &Pose, gates_m: &[f32]) -> Pose {
        let base_from_earlier = RigidTransform::of(&surfaces.target_from_source.inv_mul(odom_from_earlier));
        let source: Vec<Surfel> = earlier.surfels.iter().map(|surfel| surfel.moved(&base_from_earlier)).collect();
        let points = source_points(&source);
        let mut correction = Pose::identity();
        for &gate_m in gates_m {
            let association = ContourAssociation { target: self, source: &source, gate_m };
            let mut aligner = Aligner::new(association, PointToPlane, Kernel::cauchy(1.5)).until(10, 0.01 * gate_m);
            // With a wide gate the contours have little information, and the surfaces must not outweigh it.
            let weight = SURFACE_WEIGHT * f64::from(gates_m[gates_m.len() - 1] / gate_m).powi(2);
            aligner.prior =
                Some(Prior { target_from_source: Pose::identity(), information: surfaces.information * weight });
            correction = aligner.align(&points, &correction).target_from_source;
        }
        surfaces.target_from_source * correction.inverse()
    }
}
