//! The `tsdf` method. It fuses in `odom` as the scans come. If loops have bent the trajectory by the end,
//! it fuses again, at the corrected poses, from a subset of the scans that it has kept on disk.

use super::Fusion;
use super::spool::{FusionInput, FusionSpool};
use crate::oriented::{ColorSource, MIN_WEIGHT, NormalAccumulator, too_large};
use crate::{ColorChannels, ColoredMesh, DepthIntegration, Mask, Tsdf};
use fossor_core::disk::Output;
use fossor_core::geometry::{position, transform, transformed};
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use fossor_mapping::{Keyframes, MapInput};
use nalgebra::{Translation3, Vector3};
use std::collections::BTreeMap;

/// The default truncation distance and a lidar's default range, in voxels.
const TRUNCATION_VOXELS: f32 = 8.0;
const LIDAR_RANGE_VOXELS: f32 = 200.0;
/// A lidar's scans are gathered over this many voxels of travel, or this many seconds.
const BATCH_VOXELS: f32 = 30.0;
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
        /// The truncation distance. Without it, eight voxels; never under two or over thirty.
        truncation_m: Option<f32> = None, 0.004..=25.0;
        /// What is farther away forms no surface. Without it, 5 m for a camera and 200 voxels for a lidar.
        max_range_m: Option<f32> = None, 0.1..=1e3;
        /// The maximum weight of a voxel, in camera frames. With fewer, what has gone fades sooner.
        max_weight: f32 = 64.0, 1.0..=4000.0;
        /// Whether a camera carves away the surfaces that it sees through.
        carve: bool = true;
        /// Whether to keep colours, or else a lidar's intensities.
        color: bool = true;
        /// The maximum memory for voxels. Beyond it the run ends with an error, and writes the mesh so far.
        max_memory_mb: f64 = 4000.0, 1.0..=1e6;
        /// Whether to write mesh.glb beside mesh.ply.
        gltf: bool = true;
    }
}

/// Scans that wait for their normals, in the frame of the base at the first.
struct Batch {
    points: NormalAccumulator,
    base: StampedPose,
}

/// All that depends on the first scan.
struct FusionState {
    volume: Tsdf,
    /// The volume's origin in `odom`.
    origin: Vector3<f64>,
    exposure: DepthIntegration<'static>,
    color_source: ColorSource,
    batch: Option<Batch>,
    spool: Option<FusionSpool>,
    kept: BTreeMap<SensorId, LastKept>,
    frames: f32,
}

/// A camera's last frame in the spool.
struct LastKept {
    pose: Pose,
    frames_since: f32,
}

/// The `tsdf` method.
pub struct Volumetric {
    settings: VolumetricSettings,
    journal: Journal,
    state: Option<FusionState>,
}

impl FusionState {
    fn new(settings: &VolumetricSettings, scan: &MapInput) -> Self {
        let frame = scan.scan.depth();
        let start = scan.odom_from_base.translation.vector;
        let default_m = match (frame, scan.kind) {
            (Some(frame), _) => (5.5 / frame.camera.focal[0].abs() as f32).clamp(0.01, 0.1),
            (_, SensorKind::Depth) => 0.02,
            _ => (scan.scan.median_range_m() / 40.0).clamp(0.05, 0.25),
        };
        let voxel_m = settings.voxel_m.unwrap_or((default_m * 100.0).round() / 100.0);
        let truncation_m =
            settings.truncation_m.unwrap_or(TRUNCATION_VOXELS * voxel_m).clamp(2.0 * voxel_m, 30.0 * voxel_m);
        let color_source = match frame {
            _ if !settings.color => ColorSource::Nothing,
            Some(frame) => frame.color.as_ref().map_or(ColorSource::Nothing, |_| ColorSource::Colors),
            None => ColorSource::of(scan.scan.cloud()),
        };
        let range_m = settings.max_range_m.unwrap_or(if frame.is_some() { 5.0 } else { LIDAR_RANGE_VOXELS * voxel_m });
        Self {
            volume: Tsdf::new(voxel_m, truncation_m, color_source.shades()).limited(settings.max_memory_mb),
            origin: if start.amax() > FAR_M { start.map(f64::round) } else { Vector3::zeros() },
            exposure: DepthIntegration {
                range_m,
                max_weight: settings.max_weight,
                carves: settings.carve,
                ..DepthIntegration::default()
            },
            color_source,
            batch: None,
            spool: None,
            kept: BTreeMap::new(),
            frames: 0.0,
        }
    }

    fn in_volume(&self, pose: &Pose) -> Pose {
        Translation3::from(-self.origin) * pose
    }

    fn fuse(&mut self, input: &FusionInput, pose: &Pose) {
        let pose = self.in_volume(pose);
        match input {
            FusionInput::Depth(frame, frames) => {
                self.volume.add_depth(frame, &pose, &DepthIntegration { weight: *frames, ..self.exposure });
            }
            FusionInput::Points(points) => self.volume.add_points(points, &pose),
        }
    }

    fn add_frame(&mut self, scan: &MapInput, frame: &DepthFrame) -> Result<()> {
        let pose = scan.odom_from_base * scan.base_from_sensor;
        let mut left_out = None;
        if scan.body.is_some() || !scan.moving.is_empty() {
            let is_left_out: Vec<bool> = (0..scan.points.len()).map(|point| !scan.keeps(point)).collect();
            left_out = Some(Mask::of_points(scan.scan.cloud(), &is_left_out));
        }
        self.volume.add_depth(
            frame,
            &self.in_volume(&pose),
            &DepthIntegration { without: left_out.as_ref(), ..self.exposure },
        );
        self.frames += 1.0;

        let Some(spool) = &mut self.spool else { return Ok(()) };
        let LastKept { pose: last, frames_since: frames } =
            self.kept.entry(scan.sensor).or_insert(LastKept { pose, frames_since: KEPT_FRAMES });
        let since = last.inv_mul(&pose);
        *frames += 1.0;
        if *frames < KEPT_FRAMES && since.translation.vector.norm() + since.rotation.angle() < KEPT_AFTER {
            return Ok(());
        }
        let mut frame = frame.clone();
        let weight = frames.min(MIN_WEIGHT - 1.0);
        if let Some(mask) = &left_out {
            for pixel in mask.indices() {
                frame.depths[pixel] = 0.0;
            }
        }
        *last = pose;
        *frames = 0.0;
        spool.add(
            &FusionInput::Depth(frame, weight),
            StampedPose::new(scan.stamp, scan.odom_from_base),
            scan.base_from_sensor,
        )
    }

    fn add_scan(&mut self, scan: &MapInput) -> Result<()> {
        let voxel_m = self.volume.voxel_m();
        let is_due = |Batch { base, .. }: &Batch| {
            let travel_m = base.pose.inv_mul(&scan.odom_from_base).translation.vector.norm();
            travel_m as f32 > BATCH_VOXELS * voxel_m || scan.stamp.seconds_since(base.stamp) > BATCH_S
        };
        if self.batch.as_ref().is_some_and(is_due) {
            self.flush()?;
        }
        let base = StampedPose::new(scan.stamp, scan.odom_from_base);
        let batch = self.batch.get_or_insert_with(|| Batch { points: NormalAccumulator::new(voxel_m), base });
        let batch_from_base = batch.base.pose.inv_mul(&scan.odom_from_base);
        let sensor = position(&(batch_from_base * scan.base_from_sensor));
        let cloud = scan.scan.cloud();
        for (index, point) in transformed(&batch_from_base, &scan.points).enumerate() {
            let range_m = (sensor - point).norm();
            if range_m > 0.0 && range_m < self.exposure.range_m && scan.keeps(index) {
                batch.points.add(&point, &((sensor - point) / range_m), self.color_source.color(cloud, index));
            }
        }
        self.frames = MIN_WEIGHT;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let Some(Batch { points, base }) = self.batch.take() else { return Ok(()) };
        let input = FusionInput::Points(points.oriented());
        self.fuse(&input, &base.pose);
        self.spool.as_mut().map_or(Ok(()), |spool| spool.add(&input, base, Pose::identity()))
    }

    /// Moves the volume into the map, and returns the rigid transform that its mesh still needs.
    fn correct(&mut self, keyframes: &Keyframes, journal: &Journal) -> Result<Pose> {
        let Some(spool) = self.spool.take().filter(|spool| !spool.poses.is_empty()) else {
            return Ok(Pose::identity());
        };
        let corrected = keyframes.corrected(&spool.poses);
        let map_from_odom = corrected[corrected.len() / 2].pose * spool.poses[corrected.len() / 2].pose.inverse();
        let is_bent = corrected.iter().zip(&spool.poses).any(|(now, before)| {
            let residual = now.pose.inv_mul(&(map_from_odom * before.pose));
            residual.translation.vector.norm() + residual.rotation.angle() * f64::from(self.exposure.range_m) / 4.0
                > self.volume.voxel_m().into()
        });
        if is_bent {
            journal.event("the mesh was fused again, at the corrected poses");
            self.volume.clear();
            for ((input, base), mount) in spool.inputs()?.zip(&corrected).zip(&spool.mounts) {
                self.fuse(&input?, &(map_from_odom.inv_mul(&base.pose) * mount));
            }
        }
        Ok(map_from_odom)
    }

    fn min_weight(&self) -> f32 {
        MIN_WEIGHT.min(self.frames).min(self.exposure.max_weight)
    }
}

impl Volumetric {
    /// The method before its first scan.
    pub fn new(settings: VolumetricSettings, journal: Journal) -> Self {
        Self { settings, journal, state: None }
    }
}

impl Fusion for Volumetric {
    fn integrate(&mut self, scan: &MapInput, scratch: Option<&Output>) -> Result<()> {
        if scan.points.is_empty() {
            return Ok(());
        }
        let state = self.state.get_or_insert_with(|| FusionState::new(&self.settings, scan));
        if let Some(output) = scratch
            && state.spool.is_none()
        {
            state.spool = Some(FusionSpool::new(output.scratch()?));
        }
        match scan.scan.depth() {
            Some(frame) => {
                // A camera's colour may begin a few frames after its depth.
                if self.settings.color && frame.color.is_some() && state.color_source.shades() == ColorChannels::None {
                    state.color_source = ColorSource::Colors;
                    state.volume.add_colors();
                }
                state.add_frame(scan, frame)
            }
            None => state.add_scan(scan),
        }?;
        if state.volume.is_full() {
            return Err(too_large(self.settings.max_memory_mb, state.volume.voxel_m(), "fusion."));
        }
        Ok(())
    }

    fn changed_parts(&mut self) -> Vec<(u64, ColoredMesh)> {
        let Some(state) = &mut self.state else { return Vec::new() };
        let parts = state.volume.changed_parts(state.min_weight());
        parts.into_iter().map(|(key, part)| (key, ColoredMesh { origin: state.origin, ..part })).collect()
    }

    fn finish(&mut self, keyframes: &Keyframes, metrics: &Metrics) -> Result<ColoredMesh> {
        let Some(mut state) = self.state.take() else { return Ok(ColoredMesh::default()) };
        state.flush()?;
        let pose = state.correct(keyframes, &self.journal)? * Translation3::from(state.origin);
        if state.volume.is_full() {
            self.journal.warn("the mesh lacks what did not fit into `fusion.max_memory_mb`");
        }
        metrics.set("voxel_m", (f64::from(state.volume.voxel_m()) * 1e6).round() / 1e6);
        metrics.set("voxels_mb", state.volume.bytes() as f64 / 1e6);
        let mut mesh = state.volume.mesh(state.min_weight());
        let translation = pose.translation.vector;
        mesh.origin = if translation.amax() > FAR_M { translation.map(f64::round) } else { Vector3::zeros() };
        let pose = Translation3::from(-mesh.origin) * pose;
        if pose != Pose::identity() {
            for vertex in &mut mesh.mesh.vertices {
                *vertex = transform(&pose, vertex);
            }
        }
        Ok(mesh)
    }

    fn wants_gltf(&self) -> bool {
        self.settings.gltf
    }
}
