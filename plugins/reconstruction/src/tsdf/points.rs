//! Fusing points with normals, as implicit moving least squares (Kolluri, 2008).
//!
//! A lidar's beams graze the floor and leave gaps between them, so distances along its rays would tear the
//! surface. Instead, each point gives the voxels around it their distance from its own tangent plane.

use super::*;
use crate::oriented::OrientedPoints;

/// The support radius of a point, in voxels.
const RADIUS_VOXELS: f32 = 2.5;
/// Its weight at the centre, in frames of a camera.
const PEAK_WEIGHT: f32 = 6.0;

impl Tsdf {
    /// Fuses points that lie about a voxel apart.
    pub(crate) fn add_points(&mut self, surface: &OrientedPoints, volume_from_points: &Pose) {
        let pose = volume_from_points.cast::<f32>();
        for (index, (point, normal)) in surface.points.iter().zip(&surface.normals).enumerate() {
            let centre = (pose.rotation * point + pose.translation.vector) / self.voxel_m;
            let slope = pose.rotation * normal * (self.voxel_m / self.truncation_m * FULL);
            let color = surface.colors.get(index).copied().unwrap_or([128; 3]);
            let [low, high] =
                [1.0 - RADIUS_VOXELS, RADIUS_VOXELS].map(|reach| Voxel::of(&centre.add_scalar(reach), 1.0));
            let first = split(low).0;
            let last = split(high).0;
            for key in
                (0..8).map(|corner| first.in_block(corner)).filter(|key| (0..3).all(|it| key.0[it] <= last.0[it]))
            {
                let span =
                    |axis: usize| low.0[axis].max(key.0[axis] * SIDE)..high.0[axis].min(key.0[axis] * SIDE + 7) + 1;
                if let Some(block) = self.allocate(key) {
                    block.splat([span(0), span(1), span(2)], &centre, &slope, color);
                }
            }
        }
    }
}

impl Block {
    fn splat(&mut self, [xs, ys, zs]: [std::ops::Range<i32>; 3], centre: &Point, slope: &Point, color: [u8; 3]) {
        let [distances, weights, shades @ ..] = &mut *self.planes else { return };
        self.is_new = true;
        for (y, z) in zs.flat_map(|z| ys.clone().map(move |y| (y, z))) {
            for voxel in xs.clone().map(|x| Voxel([x, y, z])) {
                let offset = voxel.corner(1.0) - centre;
                let slot = split(voxel).1;
                let falloff = 1.0 - offset.norm_squared() / (RADIUS_VOXELS * RADIUS_VOXELS);
                if falloff <= 0.05 {
                    continue;
                }
                let weight = PEAK_WEIGHT * UNIT_WEIGHT * falloff * falloff;
                let total = f32::from(weights[slot]) + weight;
                let old = signed(distances[slot]);
                let rate = weight / total;
                distances[slot] = stored(old + (offset.dot(slope).clamp(-FULL, FULL) - old) * rate);
                weights[slot] = stored(total.min(u16::MAX.into()));
                for (plane, new) in shades.iter_mut().zip(color) {
                    let old = f32::from(plane[slot]);
                    plane[slot] = stored(old + (f32::from(new) * UNIT_SHADE - old) * rate);
                }
            }
        }
    }
}
