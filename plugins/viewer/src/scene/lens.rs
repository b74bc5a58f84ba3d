//! The projection of the 3D view.

use fossor_core::Pose;
use nalgebra::{Matrix4, Vector2, Vector3};

/// A position in the world.
pub(crate) type WorldPoint = nalgebra::Point3<f64>;

/// A pinhole camera. The eye looks along its -z, with y up; pixels count from the top left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ViewProjection {
    pub world_from_eye: Pose,
    pub size_px: Vector2<f64>,
    pub focal_px: f64,
    pub near_m: f64,
}

impl ViewProjection {
    /// With reversed depth and no far plane, which keeps depth precise at any distance.
    pub fn clip_from_eye(&self) -> Matrix4<f64> {
        let [x, y] = [self.size_px.x, self.size_px.y].map(|side| 2.0 * self.focal_px / side);
        Matrix4::from([[x, 0.0, 0.0, 0.0], [0.0, y, 0.0, 0.0], [0.0, 0.0, 0.0, -1.0], [0.0, 0.0, self.near_m, 0.0]])
    }

    /// The pixel of a point in the world, unless it lies behind the eye.
    pub fn project(&self, point: &WorldPoint) -> Option<Vector2<f64>> {
        let seen = self.world_from_eye.inverse_transform_point(point);
        (-seen.z > self.near_m).then(|| self.size_px / 2.0 + Vector2::new(seen.x, -seen.y) * self.focal_px / -seen.z)
    }

    /// The unit direction in the world through a pixel.
    pub fn ray(&self, pixel: Vector2<f64>) -> Vector3<f64> {
        let offset = pixel - self.size_px / 2.0;
        self.world_from_eye * Vector3::new(offset.x, -offset.y, -self.focal_px).normalize()
    }

    /// The eye's position.
    pub fn eye(&self) -> WorldPoint {
        self.world_from_eye.translation.vector.into()
    }

    /// Roughly the pixels that a ball covers, or `None` if it is out of view.
    pub fn area_px(&self, centre: &WorldPoint, radius: f64) -> Option<f64> {
        let seen = self.world_from_eye.inverse_transform_point(centre);
        let within = |axis: usize| {
            let slope = self.size_px[axis] / 2.0 / self.focal_px;
            seen[axis].abs() + seen.z * slope <= radius * slope.hypot(1.0)
        };
        let radius_px = self.focal_px * radius / seen.coords.norm().max(radius).max(self.near_m);
        (within(0) && within(1)).then(|| (radius_px * radius_px).max(1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::pose_from_xyz_rpy;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(256))]

        #[test]
        fn rays_pixels_culling_and_the_shaders_matrix_agree(
            xyz in prop::array::uniform3(-5e6..5e6), rpy in prop::array::uniform3(-3.0..3.0),
            u in -400.0..1200.0f64, v in -300.0..900.0f64, range in 1.0..500.0,
        ) {
            let size_px = Vector2::new(800.0, 600.0);
            let lens = ViewProjection { world_from_eye: pose_from_xyz_rpy(xyz, rpy), size_px, focal_px: 700.0, near_m: 0.1 };
            let point = lens.eye() + lens.ray(Vector2::new(u, v)) * range;
            prop_assert!((lens.project(&point).unwrap() - Vector2::new(u, v)).norm() < 1e-3);
            let clip = lens.clip_from_eye().transform_point(&lens.world_from_eye.inverse_transform_point(&point));
            prop_assert!((clip.x - (u / 400.0 - 1.0)).hypot(clip.y - (1.0 - v / 300.0)) < 1e-5 && (0.0..1.0).contains(&clip.z));
            prop_assert_eq!(lens.area_px(&point, 0.0).is_some(), (0.0..800.0).contains(&u) && (0.0..600.0).contains(&v));
            prop_assert!(lens.area_px(&point, range).is_some());
        }
    }
}
