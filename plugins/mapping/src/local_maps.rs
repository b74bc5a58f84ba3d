//! Local maps: a keyframe after enough motion, holding the scans until the next one.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018. The spacing and the voxel size grow with the median range, so that a
//! street does not get a keyframe for every scan.

use crate::{LocalMap, MapUpdate, Mapping};
use fossor_core::geometry::{VoxelMeans, position, transformed};
use fossor_core::prelude::*;

/// A sensor's scan is added after this share of the motion that begins a keyframe.
const SCAN_SPACING: f64 = 0.3;

settings! {
    /// Settings of [`LocalMaps`].
    pub struct LocalMapsSettings {
        /// The travel that begins a keyframe. Without it: 1 m, or half the median range if that is more.
        spacing_m: Option<f64> = None, 0.05..=1000.0;
        /// The turn that begins a keyframe.
        spacing_deg: f64 = 30.0, 1.0..=360.0;
        /// The spacing of points. Without it: 6 cm times the root of the median range in metres.
        voxel_m: Option<f32> = None, 0.002..=10.0;
    }
}

/// The `local-maps` method.
pub struct LocalMaps {
    settings: LocalMapsSettings,
    /// Fixed by the first scan that has points.
    voxel_m: Option<f32>,
    open: Option<OpenMap>,
}

struct OpenMap {
    odom_from_keyframe: Pose,
    spacing_m: f64,
    viewpoint: Point,
    points: Option<VoxelMeans>,
    /// Where each sensor last added a scan.
    added_at: Vec<(bevy_ecs::entity::Entity, Pose)>,
}

impl LocalMaps {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: LocalMapsSettings) -> Self {
        Self { voxel_m: settings.voxel_m, settings, open: None }
    }
}

impl Mapping for LocalMaps {
    fn integrate(&mut self, scan: &PosedScan) -> MapUpdate {
        let spacing_deg = self.settings.spacing_deg;
        let progress = |open: &OpenMap, since: &Pose| {
            let motion = since.inv_mul(&scan.odom_from_base);
            (motion.translation.vector.norm() / open.spacing_m).max(motion.rotation.angle().to_degrees() / spacing_deg)
        };
        let mut update = MapUpdate::default();
        if self.open.as_ref().is_none_or(|open| progress(open, &open.odom_from_keyframe) >= 1.0) {
            update = MapUpdate { begins_keyframe: true, ..self.finish() };
        }
        let range_m = scan.scan.median_range_m();
        let open = self.open.get_or_insert_with(|| OpenMap {
            odom_from_keyframe: scan.odom_from_base,
            spacing_m: self.settings.spacing_m.unwrap_or(f64::from(range_m / 2.0).max(1.0)),
            viewpoint: position(&scan.base_from_sensor),
            points: None,
            added_at: Vec::new(),
        });

        let last = open.added_at.iter().rfind(|(sensor, _)| *sensor == scan.sensor);
        if range_m > 0.0 && last.is_none_or(|(_, pose)| progress(open, pose) >= SCAN_SPACING) {
            let voxel_m = *self.voxel_m.get_or_insert(0.06 * range_m.sqrt());
            let points = open.points.get_or_insert_with(|| VoxelMeans::new(voxel_m));
            transformed(&open.odom_from_keyframe.inv_mul(&scan.odom_from_base), &scan.points)
                .for_each(|point| points.add(point));
            open.added_at.push((scan.sensor, scan.odom_from_base));
        }
        update
    }

    fn finish(&mut self) -> MapUpdate {
        let close = |open: OpenMap| {
            Some(LocalMap::new(Cloud::from_points(open.points?.points()), self.voxel_m?, open.viewpoint))
        };
        MapUpdate { finished: self.open.take().and_then(close), ..MapUpdate::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use bevy_ecs::entity::Entity;
    use fossor_core::geometry::{planar_pose, transform};
    use std::sync::Arc;

    #[test]
    fn keyframes_begin_every_metre_and_hold_points_in_their_own_frame() {
        let mut mapper = LocalMaps::new(LocalMapsSettings::default());
        let post = Point::new(1.01, 1.01, 0.01);
        let updates: Vec<MapUpdate> = (0..10)
            .map(|step| {
                let odom_from_base = planar_pose(f64::from(step) * 0.25, 0.0, 0.0);
                let points = vec![transform(&odom_from_base.inverse(), &post)];
                mapper.integrate(&PosedScan {
                    robot: Entity::PLACEHOLDER,
                    sensor: Entity::PLACEHOLDER,
                    stamp: Stamp(step.into()),
                    odom_from_base,
                    base_from_sensor: Pose::identity(),
                    scan: Arc::new(Scan::new(Cloud::from_points(points.clone()))),
                    points: Arc::new(points),
                })
            })
            .collect();
        assert_eq!((0..10).filter(|&step| updates[step].begins_keyframe).collect::<Vec<_>>(), [0, 4, 8]);
        let second = &updates[8].finished.as_ref().unwrap().cloud.points;
        assert!(second.len() == 1 && (second[0] - (post - Point::x())).norm() < 1e-5);
    }
}
