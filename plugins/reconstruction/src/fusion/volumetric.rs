//! The `tsdf` method. It fuses in `odom` as the scans come. If loops have bent the trajectory by the end,
//! it fuses again, at the corrected poses, from a share of the scans that it has kept on disk.

use super::Fusion;
use super::spool::{Portion, Spool};
use crate::oriented::{Gathering, LEAST_WEIGHT, Painter, too_large};
use crate::{ColoredMesh, Exposure, Mask, Shades, Tsdf};
use fossor_core::disk::Output;
use fossor_core::geometry::{position, transform, transformed};
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use fossor_mapping::{Keyframes, MapInput};
use nalgebra::{Translation3, Vector3};
use std::collections::BTreeMap;

/// The usual truncation and a lidar's usual range, in voxels.
const TRUNCATION: f32 = 8.0;
const LIDAR_RANGE: f32 = 200.0;
/// A lidar's scans are gathered over so many voxels of travel, or so many seconds.
const BATCH: f32 = 30.0;
const BATCH_S: f64 = 4.0;
/// A camera's frame is kept for later after this many metres and radians together, or this many frames.
const KEPT_AFTER: f64 = 0.12;
const KEPT_FRAMES: f32 = 15.0;
/// A start that is farther from zero gives the volume an origin of its own.
const FAR_M: f64 = 2000.0;

settings! {
    /// Settings of [`Volumetric`].
    pub struct VolumetricSettings {
        /// The size of a voxel. Without it, 1 cm for a VGA camera, and 5 to 25 cm for a lidar, by the site's size.
        voxel_m: Option<f32> = None, 0.002..=5.0;
        /// How far from a surface distances are kept. Without it, eight voxels; never under two or over thirty.
        truncation_m: Option<f32> = None, 0.004..=25.0;
        /// What is farther away forms no surface. Without it, 5 m for a camera and 200 voxels for a lidar.
        max_range_m: Option<f32> = None, 0.1..=1e3;
        /// How many of a camera's frames a voxel remembers. With fewer, what has gone fades sooner.
        max_weight: f32 = 64.0, 1.0..=4000.0;
        /// Whether a camera wears away the surfaces that it sees through.
        carve: bool = true;
        /// Whether to keep colours, or else a lidar's intensities.
        color: bool = true;
        /// The most memory for voxels. Beyond it the run ends with an error, and writes the mesh so far.
        max_memory_mb: f64 = 4000.0, 1.0..=1e6;
        /// Whether to write mesh.glb beside mesh.ply.
        gltf: bool = true;
    }
}

/// Scans that wait for their normals, in the frame of the base at the first.
struct Batch {
    points: Gathering,
    base: StampedPose,
}

/// All that depends on the first scan.
struct Work {
    volume: Tsdf,
    /// The volume's origin in `odom`.
    origin: Vector3<f64>,
    exposure: Exposure<'static>,
    painter: Painter,
    batch: Option<Batch>,
    spool: Option<Spool>,
    /// For each camera, where it was at its last kept frame, and the frames since.
    kept: BTreeMap<SensorId, (Pose, f32)>,
    frames: f32,
}

/// The `tsdf` method.
pub struct Volumetric {
    settings: VolumetricSettings,
    journal: Journal,
    work: Option<Work>,
}

impl Work {
    fn new(settings: &VolumetricSettings, scan: &MapInput) -> Self {
        let (frame, start) = (scan.scan.depth(), scan.odom_from_base.translation.vector);
        let usual_m = match (frame, scan.kind) {
            (Some(frame), _) => (5.5 / frame.camera.focal[0].abs() as f32).clamp(0.01, 0.1),
            (_, SensorKind::Depth) => 0.02,
            _ => (scan.scan.median_range_m() / 40.0).clamp(0.05, 0.25),
        };
        let voxel_m = settings.voxel_m.unwrap_or((usual_m * 100.0).round() / 100.0);
        let truncation_m = settings.truncation_m.unwrap_or(TRUNCATION * voxel_m).clamp(2.0 * voxel_m, 30.0 * voxel_m);
        let painter = match frame {
            _ if !settings.color => Painter::Nothing,
            Some(frame) => frame.color.as_ref().map_or(Painter::Nothing, |_| Painter::Colors),
            None => Painter::of(scan.scan.cloud()),
        };
        let range_m = settings.max_range_m.unwrap_or(if frame.is_some() { 5.0 } else { LIDAR_RANGE * voxel_m });
        Self {
            volume: Tsdf::new(voxel_m, truncation_m, painter.shades()).limited(settings.max_memory_mb),
            origin: if start.amax() > FAR_M { start.map(f64::round) } else { Vector3::zeros() },
            exposure: Exposure {
                range_m,
                most_weight: settings.max_weight,
                carves: settings.carve,
                ..Exposure::default()
            },
            painter,
            batch: None,
            spool: None,
            kept: BTreeMap::new(),
            frames: 0.0,
        }
    }

    fn in_volume(&self, pose: &Pose) -> Pose {
        Translation3::from(-self.origin) * pose
    }

    fn fuse(&mut self, portion: &Portion, pose: &Pose) {
        let pose = self.in_volume(pose);
        match portion {
            Portion::Depth(frame, frames) => {
                self.volume.add_depth(frame, &pose, &Exposure { weight: *frames, ..self.exposure })
            }
            Portion::Points(points) => self.volume.add_points(points, &pose),
        }
    }

    fn add_frame(&mut self, scan: &MapInput, frame: &DepthFrame) -> Result<()> {
        let pose = scan.odom_from_base * scan.base_from_sensor;
        let left_out = (scan.body.is_some() || !scan.moving.is_empty()).then(|| {
            Mask::of_points(
                scan.scan.cloud(),
                &(0..scan.points.len()).map(|point| !scan.keeps(point)).collect::<Vec<_>>(),
            )
        });
        self.volume.add_depth(frame, &self.in_volume(&pose), &Exposure { without: left_out.as_ref(), ..self.exposure });
        self.frames += 1.0;

        let Some(spool) = &mut self.spool else { return Ok(()) };
        let (last, frames) = self.kept.entry(scan.sensor).or_insert((pose, KEPT_FRAMES));
        let since = last.inv_mul(&pose);
        *frames += 1.0;
        if *frames < KEPT_FRAMES && since.translation.vector.norm() + since.rotation.angle() < KEPT_AFTER {
            return Ok(());
        }
        let (mut frame, weight) = (frame.clone(), frames.min(LEAST_WEIGHT - 1.0));
        left_out.iter().flat_map(Mask::indices).for_each(|pixel| frame.depths[pixel] = 0.0);
        (*last, *frames) = (pose, 0.0);
        spool.add(
            &Portion::Depth(frame, weight),
            StampedPose::new(scan.stamp, scan.odom_from_base),
            scan.base_from_sensor,
        )
    }

    fn add_scan(&mut self, scan: &MapInput) -> Result<()> {
        let voxel_m = self.volume.voxel_m();
        let is_due = |Batch { base, .. }: &Batch| {
            let travel_m = base.pose.inv_mul(&scan.odom_from_base).translation.vector.norm();
            travel_m as f32 > BATCH * voxel_m || scan.stamp.seconds_since(base.stamp) > BATCH_S
        };
        if self.batch.as_ref().is_some_and(is_due) {
            self.flush()?;
        }
        let base = StampedPose::new(scan.stamp, scan.odom_from_base);
        let batch = self.batch.get_or_insert_with(|| Batch { points: Gathering::new(voxel_m), base });
        let batch_from_base = batch.base.pose.inv_mul(&scan.odom_from_base);
        let (sensor, cloud) = (position(&(batch_from_base * scan.base_from_sensor)), scan.scan.cloud());
        for (index, point) in transformed(&batch_from_base, &scan.points).enumerate() {
            let range_m = (sensor - point).norm();
            if range_m > 0.0 && range_m < self.exposure.range_m && scan.keeps(index) {
                batch.points.add(&point, &((sensor - point) / range_m), self.painter.color(cloud, index));
            }
        }
        self.frames = LEAST_WEIGHT;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let Some(Batch { points, base }) = self.batch.take() else { return Ok(()) };
        let portion = Portion::Points(points.oriented());
        self.fuse(&portion, &base.pose);
        self.spool.as_mut().map_or(Ok(()), |spool| spool.add(&portion, base, Pose::identity()))
    }

    /// Moves the volume into the map, and returns what is left to do to its mesh.
    fn correct(&mut self, keyframes: &Keyframes, journal: &Journal) -> Result<Pose> {
        let Some(spool) = self.spool.take().filter(|spool| !spool.poses.is_empty()) else {
            return Ok(Pose::identity());
        };
        let corrected = keyframes.corrected(&spool.poses);
        let map_from_odom = corrected[corrected.len() / 2].pose * spool.poses[corrected.len() / 2].pose.inverse();
        let is_bent = corrected.iter().zip(&spool.poses).any(|(now, before)| {
            let off = now.pose.inv_mul(&(map_from_odom * before.pose));
            off.translation.vector.norm() + off.rotation.angle() * f64::from(self.exposure.range_m) / 4.0
                > self.volume.voxel_m().into()
        });
        if is_bent {
            journal.event("the mesh was fused again, at the corrected poses");
            self.volume.clear();
            for ((portion, base), mount) in spool.portions()?.zip(&corrected).zip(&spool.mounts) {
                self.fuse(&portion?, &(map_from_odom.inv_mul(&base.pose) * mount));
            }
        }
        Ok(map_from_odom)
    }

    fn least_weight(&self) -> f32 {
        LEAST_WEIGHT.min(self.frames).min(self.exposure.most_weight)
    }
}

impl Volumetric {
    /// The method before its first scan.
    pub fn new(settings: VolumetricSettings, journal: Journal) -> Self {
        Self { settings, journal, work: None }
    }
}

impl Fusion for Volumetric {
    fn integrate(&mut self, scan: &MapInput, scratch: Option<&Output>) -> Result<()> {
        if scan.points.is_empty() {
            return Ok(());
        }
        let work = self.work.get_or_insert_with(|| Work::new(&self.settings, scan));
        if let Some(output) = scratch.filter(|_| work.spool.is_none()) {
            work.spool = Some(Spool::new(output.scratch()?));
        }
        match scan.scan.depth() {
            Some(frame) => {
                // A camera's colour may begin a few frames after its depth.
                if self.settings.color && frame.color.is_some() && work.painter.shades() == Shades::None {
                    work.painter = Painter::Colors;
                    work.volume.add_colors();
                }
                work.add_frame(scan, frame)
            }
            None => work.add_scan(scan),
        }?;
        match work.volume.is_full() {
            true => Err(too_large(self.settings.max_memory_mb, work.volume.voxel_m(), "fusion.")),
            false => Ok(()),
        }
    }

    fn changed_parts(&mut self) -> Vec<(u64, ColoredMesh)> {
        let Some(work) = &mut self.work else { return Vec::new() };
        let parts = work.volume.changed_parts(work.least_weight());
        parts.into_iter().map(|(key, part)| (key, ColoredMesh { origin: work.origin, ..part })).collect()
    }

    fn finish(&mut self, keyframes: &Keyframes, metrics: &Metrics) -> Result<ColoredMesh> {
        let Some(mut work) = self.work.take() else { return Ok(ColoredMesh::default()) };
        work.flush()?;
        let pose = work.correct(keyframes, &self.journal)? * Translation3::from(work.origin);
        if work.volume.is_full() {
            self.journal.warn("the mesh lacks what did not fit into `fusion.max_memory_mb`");
        }
        metrics.set("voxel_m", (f64::from(work.volume.voxel_m()) * 1e6).round() / 1e6);
        metrics.set("voxels_mb", work.volume.bytes() as f64 / 1e6);
        let mut mesh = work.volume.mesh(work.least_weight());
        let shift = pose.translation.vector;
        mesh.origin = if shift.amax() > FAR_M { shift.map(f64::round) } else { Vector3::zeros() };
        let pose = Translation3::from(-mesh.origin) * pose;
        if pose != Pose::identity() {
            mesh.mesh.vertices.iter_mut().for_each(|vertex| *vertex = transform(&pose, vertex));
        }
        Ok(mesh)
    }

    fn wants_gltf(&self) -> bool {
        self.settings.gltf
    }
}
