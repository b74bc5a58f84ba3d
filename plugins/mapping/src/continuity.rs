//! Notices when a robot has been carried off. Odometry may not: any two galleries share a floor and a roof.
//!
//! Each scan's voxels are compared with the last one's, which is cheap. Only when suddenly many are new,
//! or when odometry has stumbled, are the surfaces of the two scans compared.

use crate::local_map::voxel_for;
use crate::loops::Fit;
use crate::patch::Target;
use crate::{LocalMap, MapInput, Patch};
use fossor_core::geometry::{Voxel, transformed};
use fossor_core::prelude::*;
use rustc_hash::FxHashSet;

/// After so many scans in a row that odometry could not use, the robot may be anywhere.
const LOST_SCANS: usize = 10;
/// A scan with fewer points is that of a blinded sensor, which is no sign of having moved.
const LEAST_POINTS: usize = 30;
/// A scan is suspect if its share of new voxels exceeds the usual one by this much.
const SUDDEN: f32 = 0.15;
/// Two scans are of different places if this share of what overlaps disagrees, and at least so many pieces.
/// High above the ground, two scans may share only one.
const UNLIKE: f32 = 0.12;
const LEAST_CONFLICTS: usize = 10;

/// Follows the scans of a robot's main sensor.
#[derive(Default)]
pub(crate) struct Continuity {
    last: Option<(PosedScan, FxHashSet<Voxel>)>,
    /// Fixed by the first scan.
    voxel_m: Option<f32>,
    usual: Option<f32>,
    lost: usize,
}

impl Continuity {
    /// Whether odometry has placed the latest scan.
    pub fn is_tracking(&self) -> bool {
        self.lost == 0
    }

    /// Counts a scan that odometry could not use.
    pub fn miss(&mut self, scan: &PosedScan) {
        self.lost += usize::from(scan.points.len() >= LEAST_POINTS);
    }

    /// Notes that it could use one, which needs no test.
    pub fn resume(&mut self) {
        self.lost = 0;
    }

    /// Takes in a scan that it could, and returns whether nothing is known about the way from the last one.
    pub fn is_break(&mut self, scan: &MapInput) -> bool {
        let lost = std::mem::take(&mut self.lost);
        // A camera or a planar laser sees too little for odometry to be fooled, or for this test to be sure.
        if scan.kind != SensorKind::Lidar || scan.points.len() < LEAST_POINTS {
            return lost >= LOST_SCANS;
        }
        let voxel_m = *self.voxel_m.get_or_insert_with(|| voxel_for(scan));
        let sample: Vec<Point> = scan.points.iter().step_by((scan.points.len() / 2000) | 1).copied().collect();
        let voxels = transformed(&scan.odom_from_base, &sample).map(|it| Voxel::of(&it, 0.125 / voxel_m));
        let voxels: FxHashSet<Voxel> = voxels.collect();
        let mut is_unlike = false;
        if let Some((last, known)) = &self.last {
            let new = voxels.difference(known).count() as f32 / voxels.len() as f32;
            let usual = self.usual.get_or_insert(new);
            if lost > 0 || new > *usual + SUDDEN {
                let patch = |scan: &MapInput| Patch::of(&LocalMap::of_scan(scan, voxel_m));
                let (target, source) = (Target::new(patch(&MapInput { posed: last, ..*scan })), patch(scan));
                let found = target.align(&source, &last.odom_from_base.inv_mul(&scan.odom_from_base), &[2.0, 1.5]);
                let fit = Fit::of(&target, &source, &found.target_from_source);
                is_unlike = fit.conflict > UNLIKE && fit.conflicts >= LEAST_CONFLICTS;
            }
            *usual += (new - *usual) / 10.0;
        }
        self.last = Some((PosedScan { moving: Default::default(), ..scan.posed.clone() }, voxels));
        is_unlike || lost >= LOST_SCANS
    }
}
