//! Local maps: a keyframe after enough motion, holding the scans until the next one.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, and J. Serafin's thesis (Sapienza University of Rome, 2017), which begins
//! a new map when tracking fails. The spacing and the voxel size grow with the median range, so that
//! a street does not get a keyframe for every scan.

use super::Spacing;
use crate::local_map::{VoxelAccumulator, voxel_for};
use crate::{MapInput, MapUpdate, Mapping};
use fossor_core::prelude::*;

/// A sensor's scan is added after this fraction of the motion that begins a keyframe.
const SCAN_SPACING: f64 = 0.3;
/// A planar scan has so few points that more of them are needed.
const PLANAR_SCAN_SPACING: f64 = 0.05;

settings! {
    /// Settings of [`LocalMaps`].
    pub struct LocalMapsSettings {
        /// The distance that begins a keyframe. Without it: 1 m, or half a lidar's median range if that is more.
        /// A hand-held depth camera takes a sixth of its median range.
        spacing_m: Option<f64> = None, 0.05..=1000.0;
        /// The rotation that begins a keyframe. Without it: 30°, and 15° for a hand-held depth camera.
        spacing_deg: Option<f64> = None, 1.0..=360.0;
        /// The spacing of points. Without it: the root of the median range in metres, times 6 cm for a lidar
        /// and 2.5 cm for a depth camera; 2.5 cm for a planar laser.
        voxel_m: Option<f32> = None, 0.002..=10.0;
    }
}

/// The `local-maps` method.
pub struct LocalMaps {
    settings: LocalMapsSettings,
    /// Fixed by the first scan that has points.
    voxel_m: Option<f32>,
    open: Option<OpenMap>,
    is_interrupted: bool,
}

struct OpenMap {
    odom_from_keyframe: Pose,
    spacing: Spacing,
    points: Option<VoxelAccumulator>,
    /// Where each sensor last added a scan.
    added_at: Vec<AddedScan>,
}

struct AddedScan {
    sensor: SensorId,
    odom_from_base: Pose,
}

impl LocalMaps {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: LocalMapsSettings) -> Self {
        Self { voxel_m: settings.voxel_m, settings, open: None, is_interrupted: false }
    }

    fn spacing(&self, scan: &MapInput) -> Spacing {
        let range_m = f64::from(scan.scan.median_range_m());
        let (metres, degrees) = match scan.kind {
            SensorKind::Depth if scan.body.is_none() => ((range_m / 6.0).max(0.1), 15.0),
            SensorKind::PlanarLidar => (1.0, 30.0),
            _ => ((range_m / 2.0).max(1.0), 30.0),
        };
        Spacing::new(self.settings.spacing_m.unwrap_or(metres), self.settings.spacing_deg.unwrap_or(degrees))
    }
}

impl Mapping for LocalMaps {
    fn integrate(&mut self, scan: &MapInput) -> Result<MapUpdate> {
        let progress = |open: &OpenMap, since: &Pose| open.spacing.progress(since, &scan.odom_from_base);
        let mut update = MapUpdate::default();
        let is_due = self.open.as_ref().is_none_or(|open| progress(open, &open.odom_from_keyframe) >= 1.0);
        if std::mem::take(&mut self.is_interrupted) || is_due {
            update = MapUpdate { begun: Some(StampedPose::new(scan.stamp, scan.odom_from_base)), ..self.finish()? };
            let odom_from_keyframe = scan.odom_from_base;
            let spacing = self.spacing(scan);
            self.open = Some(OpenMap { odom_from_keyframe, spacing, points: None, added_at: Vec::new() });
        }
        let Some(open) = &mut self.open else { return Ok(update) };

        let needed = if scan.kind == SensorKind::PlanarLidar { PLANAR_SCAN_SPACING } else { SCAN_SPACING };
        let last = open.added_at.iter().rfind(|it| it.sensor == scan.sensor);
        if !scan.points.is_empty() && last.is_none_or(|last| progress(open, &last.odom_from_base) >= needed) {
            let voxel_m = *self.voxel_m.get_or_insert_with(|| voxel_for(scan));
            let keyframe_from_base = open.odom_from_keyframe.inv_mul(&scan.odom_from_base);
            open.points.get_or_insert_with(|| VoxelAccumulator::new(voxel_m)).add_scan(scan, &keyframe_from_base);
            open.added_at.push(AddedScan { sensor: scan.sensor, odom_from_base: scan.odom_from_base });
        }
        Ok(update)
    }

    fn interrupt(&mut self) {
        self.is_interrupted = true;
    }

    fn finish(&mut self) -> Result<MapUpdate> {
        Ok(MapUpdate {
            finished: self.open.take().and_then(|open| Some(open.points?.finish())),
            ..MapUpdate::default()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::posed;
    use fossor_core::geometry::{planar_pose, transform};

    #[test]
    fn keyframes_begin_every_metre_or_after_a_loss_and_hold_what_stands_still_in_their_own_frame() {
        let mut mapper = LocalMaps::new(LocalMapsSettings::default());
        let post = Point::new(1.01, 1.01, 0.01);
        let updates: Vec<MapUpdate> = (0..10)
            .map(|step| {
                let odom_from_base = planar_pose(f64::from(step) * 0.25, 0.0, 0.0);
                let mast = Point::z() * 0.3;
                let walker = Point::y();
                let mut cloud = Cloud::from_points(vec![transform(&odom_from_base.inverse(), &post), mast, walker]);
                cloud.intensities = vec![step as f32; 3];
                cloud.colors = vec![[10, 20, 30]; 3];
                let mut scan = posed(step as usize, odom_from_base, Pose::identity(), cloud);
                scan.moving = vec![false, false, true].into();
                if step == 9 {
                    mapper.interrupt();
                }
                let body = Some([Point::repeat(-0.5), Point::repeat(0.5)]);
                mapper.integrate(&MapInput { body, ..MapInput::new(&scan) }).unwrap()
            })
            .collect();
        assert_eq!((0..10).filter(|&step| updates[step].begun.is_some()).collect::<Vec<_>>(), [0, 4, 8, 9]);
        let second = updates[8].finished.clone().unwrap();
        assert!(second.cloud.len() == 1 && (second.cloud.points[0] - (post - Point::x())).norm() < 1e-5);
        assert_eq!((second.cloud.intensities[0], second.cloud.colors[0]), (5.0, [10, 20, 30]));
        assert!(second.without(&[post - Point::x()]).cloud.is_empty());
    }
}
