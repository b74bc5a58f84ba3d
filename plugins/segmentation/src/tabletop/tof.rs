//! Tabletop segmentation for a time-of-flight camera (Holz, 2016).
//!
//! Ranges are unwrapped, the phantom points on silhouettes are dropped, and MSAC finds the level plane
//! that most points are near, aligned with and flat on.

use super::objects::{Limits, support};
use super::unwrap::unwrapped;
use super::{Support, Tabletop};
use crate::clusters::euclidean_clusters;
use crate::surface::{Normals, Surface};
use crate::view::subsampled;
use crate::{PlaneFrame, View};
use fossor_core::geometry::DepthNoise;
use fossor_core::prelude::*;

const TRIALS: usize = 150;
const MAX_CURVATURE: f32 = 0.1;

settings! {
    /// Settings of `tof`.
    pub struct Tof {
        /// The range at which the phase wraps: the speed of light over twice the modulation frequency.
        /// A frame is unwrapped if it has amplitudes, and no range beyond this.
        wrap_m: Option<f32> = Some(5.0), 0.1..=1000.0;
        /// Points beyond this are left out.
        max_range_m: f32 = 2.0, 0.1..=1000.0;
        /// How far a point of the table may be from its plane.
        tolerance_m: f32 = 0.01, 0.0001..=1.0;
        /// How far the table may be from level, and a normal from the table's.
        max_tilt_deg: f32 = 15.0, 0.1..=180.0;
        /// The maximum height of an object.
        max_height_m: f32 = 0.5, 0.01..=100.0;
        /// The minimum gap between two objects, and so much for each metre beyond the first.
        gap_m: f32 = 0.02, 0.001..=10.0;
        /// The minimum number of points of an object.
        min_points: usize = 100, 1.0..=1e7;
    }
}

impl Tof {
    /// The plane that the `near` nodes fit best among those that `is_allowed`, and its nodes.
    fn msac(
        &self,
        surface: &Surface,
        near: &[u32],
        is_allowed: impl Fn(&PlaneFrame) -> bool,
    ) -> Option<(PlaneFrame, Vec<u32>)> {
        let min_cosine = self.max_tilt_deg.clamp(15.0, 30.0).to_radians().cos();
        let cost = |frame: &PlaneFrame, node: u32| {
            let is_aligned = surface[node].normal.dot(&frame.normal) > min_cosine;
            if is_aligned { (frame.height(&surface[node].point) / self.tolerance_m).powi(2).min(1.0) } else { 1.0 }
        };
        let mut random = Random::new(0);
        // One node's normal is enough to propose a plane; its inliers then correct it.
        let proposals = (0..TRIALS * 4).filter_map(|_| near.get(random.below(near.len())));
        let proposals =
            proposals.map(|&node| PlaneFrame::new(surface[node].point, surface[node].normal)).filter(&is_allowed);
        let scored =
            proposals.take(TRIALS).map(|frame| (subsampled(near, 1500).map(|it| cost(&frame, it)).sum::<f32>(), frame));
        let mut frame = scored.min_by(|a, b| a.0.total_cmp(&b.0))?.1;
        let mut inliers = Vec::new();
        for _ in 0..4 {
            inliers = near.iter().copied().filter(|&node| cost(&frame, node) < 1.0).collect();
            frame = PlaneFrame::fit(surface.points(&inliers))?.0;
        }
        Some((frame, inliers))
    }

    /// The vertical, from the three best planes among `nodes`.
    fn estimate_vertical(&self, view: &View, surface: &Surface, nodes: &[u32]) -> Point {
        let mut rest = nodes.to_vec();
        let mut planes = Vec::new();
        while planes.len() < 3
            && let Some((frame, inliers)) = self.msac(surface, &rest, |_| true)
        {
            rest.retain(|node| inliers.binary_search(node).is_err());
            planes.push((frame.normal, inliers.len()));
        }
        view.vertical(planes.iter().copied())
    }

    fn table(&self, view: &View) -> Option<Support> {
        let noise = DepthNoise::Constant(self.tolerance_m / 2.0);
        let surface = Surface::new(view, None, noise, Normals::PixelRings);
        let is_near =
            |&node: &u32| surface[node].point.norm() <= self.max_range_m && surface[node].curvature < MAX_CURVATURE;
        let mut near: Vec<u32> = surface.usable().filter(is_near).collect();
        let up = if view.is_up_measured { view.up } else { self.estimate_vertical(view, &surface, &near) };
        let (frame, inliers) =
            self.msac(&surface, &near, |it| it.normal.dot(&up) >= self.max_tilt_deg.to_radians().cos())?;
        let nodes: Vec<Point> = surface.nodes.iter().map(|node| node.point).collect();
        near = euclidean_clusters(&nodes, &inliers, 0.2, 20).into_iter().max_by_key(Vec::len)?;

        let is_kept =
            |(point, &node): (&Point, &u32)| point.norm() <= self.max_range_m && surface[node].point != Point::zeros();
        let mut free: Vec<bool> = view.points().iter().zip(&surface.node_of).map(is_kept).collect();
        let limits = Limits {
            min_height_m: 1.5 * self.tolerance_m,
            max_height_m: self.max_height_m,
            gap_m: self.gap_m,
            min_points: self.min_points,
            noise,
        };
        support(view.points(), frame, &surface.points(&near).collect::<Vec<_>>(), &limits, &mut free)
    }
}

impl Tabletop for Tof {
    fn find(&mut self, view: &View) -> Result<Vec<Support>> {
        let scan = self.wrap_m.and_then(|wrap_m| unwrapped(view.scan.cloud(), wrap_m)).map(Scan::new);
        Ok(self.table(&View { scan: scan.as_ref().unwrap_or(view.scan), ..*view }).into_iter().collect())
    }
}
