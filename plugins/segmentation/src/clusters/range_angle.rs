//! Clustering on the range image (Bogoslavskyi, 2018).
//!
//! Two neighbours belong together unless the line between them runs nearly along the ray to the
//! farther one. The angle comes from the points themselves, so uneven beams need no table, and missing
//! returns are stepped over.

use super::{Clusters, min_cluster_points};
use crate::View;
use crate::neighbours::{beside, group_by_set, same_surface};
use fossor_core::geometry::UnionFind;
use fossor_core::prelude::*;

settings! {
    /// Settings of the `clusters` stage's `range-angle`.
    pub struct RangeAngleClusters {
        /// The minimum angle between a surface and the ray.
        min_angle_deg: f32 = 10.0, 0.1..=89.0;
        /// The minimum number of points of a cluster. Without a number, one for each 6,000 of the scan, from 5 to 50.
        min_points: Option<usize> = None, 1.0..=1e7;
    }
}

impl Clusters for RangeAngleClusters {
    fn find(&mut self, view: &View, ground: &[bool]) -> Result<Vec<Vec<u32>>> {
        let image = view.scan.range_image();
        let points = view.points();
        let max_cosine = self.min_angle_deg.to_radians().cos();
        let free = |pixel: usize| image.point(pixel).filter(|&point| !ground[point]).map(|point| points[point]);
        let mut sets = UnionFind::new(image.ranges.len());
        for (pixel, here) in (0..image.ranges.len()).filter_map(|pixel| Some((pixel, free(pixel)?))) {
            let range = image.ranges[pixel];
            for (next, _) in beside(image, pixel).filter(|&(_, other)| other <= range) {
                let is_across =
                    |nearer: Point| here.dot(&(here - nearer)) <= max_cosine * range * (here - nearer).norm();
                if free(next).is_some_and(is_across) {
                    sets.union(pixel, next);
                }
            }
        }
        let shown = |point: usize| Some((point as u32, same_surface(image, points, point)? as u32));
        let members = (0..points.len()).filter(|&point| !ground[point]).filter_map(shown);
        Ok(group_by_set(sets, members, min_cluster_points(self.min_points, view)))
    }
}
