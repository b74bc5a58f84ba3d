//! The `mapping` stage.

use crate::{Link, LocalMap};
use fossor_core::prelude::*;
use nalgebra::Matrix6;
use std::ops::Deref;

/// A posed scan, and which of its points belong in a map.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct MapInput<'a> {
    /// The scan.
    pub posed: &'a PosedScan,
    /// The minimum and maximum corner of the robot's own body, in the base frame.
    pub body: Option<[Point; 2]>,
    /// For a depth camera, the depth beyond which its points stay out of maps.
    pub(crate) max_depth_m: Option<f32>,
}

/// The noise of stereo and structured light grows with the square of depth, and is decimetres at this depth. A
/// camera whose view lies mostly beyond it is built for more, and is trusted to a multiple of its median range.
const USEFUL_DEPTH_M: f32 = 8.0;
const USEFUL_MEDIANS: f32 = 2.0;

impl<'a> MapInput<'a> {
    /// A scan of which every point counts, but for depths that are too far to be useful.
    pub fn new(posed: &'a PosedScan) -> Self {
        let max_depth_m =
            (posed.kind == SensorKind::Depth).then(|| USEFUL_DEPTH_M.max(USEFUL_MEDIANS * posed.scan.median_range_m()));
        Self { posed, body: None, max_depth_m }
    }

    /// The same without the box of a body, which is widened for the noise of ranges, and clear of the floor.
    pub fn without_body(self, body: Option<&Body>) -> Self {
        let corners = |it: &Body| {
            let high =
                Point::new(it.length_m as f32 / 2.0, it.width_m as f32 / 2.0, it.height_m as f32).add_scalar(0.03);
            [Point::new(-high.x, -high.y, 0.05), high]
        };
        Self { body: body.map(corners), ..self }
    }

    /// Whether a point lies neither on the robot, nor on anything that moves, nor too far.
    #[inline]
    pub fn keeps(&self, point: usize) -> bool {
        let at = &self.posed.points[point];
        !self.is_moving(point)
            && self.max_depth_m.is_none_or(|max_m| self.posed.scan.cloud().points[point].z <= max_m)
            && !self.body.is_some_and(|[low, high]| low < *at && *at < high)
    }
}

impl Deref for MapInput<'_> {
    type Target = PosedScan;
    fn deref(&self) -> &PosedScan {
        self.posed
    }
}

/// What one scan changed. Keyframes are numbered from 0.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MapUpdate {
    /// The finished local map of the newest keyframe so far.
    pub finished: Option<LocalMap>,
    /// The stamp and odometry pose of a new keyframe: those of this scan, or of an earlier one.
    pub begun: Option<StampedPose>,
    /// The motion from the last keyframe to the new one, and its information, if the method knows better than odometry.
    pub motion: Option<(Pose, Matrix6<f64>)>,
    /// New values of `map_from_keyframe`.
    pub moved: Vec<(usize, Pose)>,
    /// The whole graph of a method that keeps its own. It replaces the chain of odometry links.
    pub links: Option<Vec<Link>>,
    /// Metrics for the report.
    pub metrics: Vec<(&'static str, f64)>,
}

/// A method of the `mapping` stage.
pub trait Mapping: Send + Sync + 'static {
    /// Integrates a scan. The first must begin a keyframe. An error fails the run.
    fn integrate(&mut self, scan: &MapInput) -> Result<MapUpdate>;

    /// Notifies it that odometry was lost for a while, so that the next scan may be from anywhere.
    fn interrupt(&mut self) {}

    /// Returns what is still pending when the run ends.
    fn finish(&mut self) -> Result<MapUpdate>;
}

impl Stage for dyn Mapping {
    const NAME: &'static str = "mapping";
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::posed;

    #[test]
    fn far_depths_stay_out_unless_most_of_the_view_is_far() {
        for (kind, depths, kept) in [
            (SensorKind::Depth, [2.0, 3.0, 3.0, 7.9, 12.0], 4),
            (SensorKind::Depth, [9.0, 11.0, 12.0, 20.0, 60.0], 4),
            (SensorKind::Lidar, [2.0, 3.0, 3.0, 7.9, 60.0], 5),
        ] {
            let cloud = Cloud::from_points(depths.map(|depth| Point::z() * depth).into());
            let scan = PosedScan { kind, ..posed(0, Pose::identity(), Pose::identity(), cloud) };
            assert_eq!((0..5).take_while(|&point| MapInput::new(&scan).keeps(point)).count(), kept);
        }
    }
}
