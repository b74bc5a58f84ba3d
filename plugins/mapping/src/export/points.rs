//! The point map: local maps, or every scan, streamed from disk through the final poses.

use crate::atlas::Archive;
use crate::local_map::Gathering;
use crate::{Atlas, Keyframes, LocalMap, MapInput};
use fossor_core::disk::Output;
use fossor_core::geometry::{Voxel, transformed};
use fossor_core::prelude::*;
use rustc_hash::FxHashSet;

/// The most points of a point map, which takes about 3 GB to make.
const MOST_POINTS: usize = 50_000_000;

/// Deskewed scans on disk.
pub(crate) struct Spool {
    scans: Archive,
    poses: Vec<StampedPose>,
}

impl Spool {
    pub fn new(output: Output) -> Self {
        Self { scans: Archive::new(output), poses: Vec::new() }
    }

    pub fn add(&mut self, scan: &MapInput, voxel_m: f32) -> Result<()> {
        self.poses.push(StampedPose::new(scan.stamp, scan.odom_from_base));
        self.scans.set(self.poses.len() - 1, &LocalMap::of_scan(scan, voxel_m / 2.0))
    }
}

fn check(points: &Gathering, voxel_m: f32) -> Result<()> {
    let too_many = || format!("a point map at {voxel_m} m has over {MOST_POINTS} points; raise `export.voxel_m`");
    if points.len() > MOST_POINTS { Err(Error::input(too_many())) } else { Ok(()) }
}

impl Atlas {
    /// All local maps in the map frame, thinned to the spacing of the finest.
    pub fn points(&self) -> Result<Cloud> {
        self.point_map(None, None)
    }

    /// With a `spool`, its scans take the place of this run's local maps.
    pub(crate) fn point_map(&self, voxel_m: Option<f32>, spool: Option<&Spool>) -> Result<Cloud> {
        let Some((own_m, voxel_m)) = self.voxel_m().map(|own_m| (own_m, voxel_m.unwrap_or(own_m))) else {
            return Ok(Cloud::default());
        };
        let mut points = Gathering::new(voxel_m);
        for keyframe in 0..if spool.is_some() { self.stored() } else { self.keyframes().len() } {
            if let Some(map) = self.local_map(keyframe)? {
                points.add(transformed(self.pose(keyframe), &map.cloud.points).enumerate(), &map.cloud);
                check(&points, voxel_m)?;
            }
        }
        let Some(spool) = spool else { return Ok(points.cloud()) };

        let own: Keyframes = self.keyframes().session().iter().copied().collect();
        let (mut gone, mut gone_from) = (FxHashSet::default(), None);
        for (number, at) in own.corrected(&spool.poses).iter().enumerate() {
            let Some((scan, keyframe)) = spool.scans.get(number)?.zip(self.keyframe_at(at.stamp)) else { continue };
            if gone_from.replace(keyframe) != Some(keyframe) {
                let vacated = transformed(self.pose(keyframe), self.vacated(keyframe));
                gone = vacated.map(|point| Voxel::of(&point, own_m.recip())).collect();
            }
            let placed = transformed(&at.pose, &scan.cloud.points).enumerate();
            points.add(
                placed.filter(|(_, it)| gone.is_empty() || !gone.contains(&Voxel::of(it, own_m.recip()))),
                &scan.cloud,
            );
            check(&points, voxel_m)?;
        }
        Ok(points.cloud())
    }
}
