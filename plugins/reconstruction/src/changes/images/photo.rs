//! A photograph, and where it shows a point.

use super::ImagesSettings;
use fossor_core::geometry::{Pinhole, Projection};
use fossor_core::prelude::*;
use nalgebra::Isometry3;

/// The squared Mahalanobis distance within which 99.7% of a pixel's true correspondences lie.
const GATE_CHI2: f32 = 11.82;
const MAX_RADIUS_PX: f32 = 12.0;
/// A point is occluded from a camera if the mesh is nearer there by this fraction.
const OCCLUSION_MARGIN: f32 = 0.04;

/// A photograph with what the old mesh says of it.
pub(super) struct Photo {
    pub camera: Pinhole,
    pub pixels: Vec<[u8; 3]>,
    pub mesh_from_camera: Isometry3<f32>,
    /// Infinite where a ray misses the mesh.
    pub depths: Vec<f32>,
}

impl Photo {
    /// A pixel's ray, to a depth of one.
    pub fn ray(&self, pixel: usize) -> Point {
        let [column, row] = [pixel % self.camera.size[0], pixel / self.camera.size[0]].map(|it| it as f32);
        Point::new(self.camera.slope(0, column), self.camera.slope(1, row), 1.0)
    }

    /// The pixel that shows a point of this photograph's own frame, unless the mesh hides it.
    pub fn shows(&self, point: &Point) -> Option<usize> {
        self.camera.pixel(point).filter(|&pixel| self.depths[pixel] >= (1.0 - OCCLUSION_MARGIN) * point.z)
    }

    /// The squared radius in which to search for such a point, given the uncertainty of two photographs' poses.
    pub fn search_radius_px2(&self, point: &Point, settings: &ImagesSettings) -> f32 {
        let sigma_px = self.camera.focal[0] as f32
            * settings.angle_sigma_deg.to_radians().hypot(settings.position_sigma_m / point.z);
        (2.0 * GATE_CHI2 * sigma_px * sigma_px).min(MAX_RADIUS_PX * MAX_RADIUS_PX)
    }
}
