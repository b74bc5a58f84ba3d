//! Registration of the latest scans to a keyframe's local map.

use fossor_core::geometry::transform;
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use fossor_registration::pairwise::{Gicp, Registration};

/// About this many points of each scan are registered.
const POINTS: usize = 10_000;

/// The latest scan of each sensor.
#[derive(Default)]
pub(crate) struct LatestScans(Vec<PosedScan>);

impl LatestScans {
    pub fn observe(&mut self, scan: &PosedScan) {
        self.0.retain(|other| other.sensor != scan.sensor);
        self.0.push(scan.clone());
    }

    /// The base in a keyframe's frame, if the scans fit its local map near that `guess`.
    pub fn localise_in(&self, atlas: &Atlas, keyframe: usize, odom_from_base: &Pose, guess: &Pose) -> Option<Pose> {
        let local = atlas.local_map(keyframe).ok()??;
        let live = self.0.iter().flat_map(|scan| {
            let pose = odom_from_base.inv_mul(&scan.odom_from_base);
            let stride = (scan.points.len() / POINTS) | 1;
            scan.points.iter().step_by(stride).map(move |point| transform(&pose, point))
        });
        let [target, source] =
            [local.cloud.points.clone(), live.collect()].map(|points| Scan::new(Cloud::from_points(points)));
        let found = Gicp::default().register(&target, &source, guess);
        found.converged.then_some(found.target_from_source)
    }
}
