//! The point map: local maps, or every scan, streamed from disk through the final poses.

use crate::atlas::Archive;
use crate::local_map::VoxelAccumulator;
use crate::{Atlas, Keyframes, LocalMap, MapInput};
use fossor_core::disk::Output;
use fossor_core::geometry::{Voxel, transformed};
use fossor_core::prelude::*;
use rustc_hash::FxHashSet;

/// The maximum number of points of a point map, which takes about 3 GB to make.
const MAX_POINTS: usize = 50_000_000;

/// Deskewed scans on disk.
pub(crate) struct ScanSpool {
    scans: Archive,
    poses: Vec<StampedPose>,
}

impl ScanSpool {
    pub fn new(output: Output) -> Self {
        Self { scans: Archive::new(output), poses: Vec::new() }
    }

    pub fn add(&mut self, scan: &MapInput, voxel_m: f32) -> Result<()> {
        self.poses.push(StampedPose::new(scan.stamp, scan.odom_from_base));
        self.scans.set(self.poses.len() - 1, &LocalMap::of_scan(scan, voxel_m / 2.0))
    }
}

fn check_size(points: &VoxelAccumulator, voxel_m: f32) -> Result<()> {
    let too_many = || format!("a point map at {voxel_m} m has over {MAX_POINTS} points; raise `export.voxel_m`");
    if points.len() > MAX_POINTS { Err(Error::input(too_many())) } else { Ok(()) }
}

impl Atlas {
    /// All local maps in the map frame, thinned to the spacing of the finest.
    pub fn points(&self) -> Result<Cloud> {
        self.point_map(None, None)
    }

    /// With a `spool`, its scans take the place of this run's local maps.
    pub(crate) fn point_map(&self, voxel_m: Option<f32>, spool: Option<&ScanSpool>) -> Result<Cloud> {
        let Some(local_map_voxel_m) = self.voxel_m() else { return Ok(Cloud::default()) };
        let voxel_m = voxel_m.unwrap_or(local_map_voxel_m);
        let mut points = VoxelAccumulator::new(voxel_m);
        for keyframe in 0..if spool.is_some() { self.stored() } else { self.keyframes().len() } {
            if let Some(map) = self.local_map(keyframe)? {
                points.add(transformed(self.pose(keyframe), &map.cloud.points).enumerate(), &map.cloud);
                check_size(&points, voxel_m)?;
            }
        }
        if let Some(spool) = spool {
            self.add_spooled_scans(spool, &mut points, voxel_m, local_map_voxel_m)?;
        }
        Ok(points.cloud())
    }

    /// Adds the scans at their corrected poses, without the voxels of size `local_map_voxel_m` that were vacated.
    fn add_spooled_scans(
        &self,
        spool: &ScanSpool,
        points: &mut VoxelAccumulator,
        voxel_m: f32,
        local_map_voxel_m: f32,
    ) -> Result<()> {
        let session: Keyframes = self.keyframes().session().iter().copied().collect();
        let mut removed = FxHashSet::default();
        let mut removed_of = None;
        for (number, at) in session.corrected(&spool.poses).iter().enumerate() {
            let Some(scan) = spool.scans.get(number)? else { continue };
            let Some(keyframe) = self.keyframe_at(at.stamp) else { continue };
            if removed_of.replace(keyframe) != Some(keyframe) {
                let vacated = transformed(self.pose(keyframe), self.vacated(keyframe));
                removed = vacated.map(|point| Voxel::of(&point, local_map_voxel_m.recip())).collect();
            }
            let placed = transformed(&at.pose, &scan.cloud.points).enumerate();
            points.add(
                placed.filter(|(_, it)| {
                    removed.is_empty() || !removed.contains(&Voxel::of(it, local_map_voxel_m.recip()))
                }),
                &scan.cloud,
            );
            check_size(points, voxel_m)?;
        }
        Ok(())
    }
}
