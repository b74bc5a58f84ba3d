//! Gathers from a recording what a calibration needs. Each range sensor is tracked on its own, so
//! cameras need not overlap.

use super::depth::Walls;
use super::mount::Motion;
use super::{Calibration, Mount, VERSION};
use fossor_core::geometry::transformed;
use fossor_core::prelude::*;
use fossor_graph::with_noise_floor;
use fossor_registration::odometry::{DeadReckoning, deskew};
use fossor_registration::pairwise::{Auto, Registration};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A motion ends after this many metres or radians.
const STEP_M: f64 = 0.25;
const STEP_RAD: f64 = 0.15;
/// The standard deviations of wheel odometry over one motion.
const SLIP_M: f64 = 0.004;
const SLIP_RAD: f64 = 0.003;
/// The maximum number of motions of one sensor.
const MAX_MOTIONS: usize = 2000;

#[derive(Default)]
struct SensorTrack {
    stated: Pose,
    last_stamp: Option<Stamp>,
    /// The base's motion from the kept scan to the last one.
    since_kept: Pose,
    kept: Option<Arc<Scan>>,
    motions: Vec<Motion>,
    seen: Vec<Point>,
    walls: Walls,
}

/// Accumulates the measurements for a calibration.
pub struct Calibrator {
    /// The base frame's height above the floor, if mounts are sought. If not, depth corrections are.
    base_height_m: Option<f64>,
    reckoning: DeadReckoning,
    tracks: BTreeMap<String, SensorTrack>,
}

impl Calibrator {
    /// Calibrates extrinsics, from a drive with turns and straights. The base frame is `base_height_m` above the floor.
    pub fn of_mounts(base_height_m: f64) -> Self {
        Self { base_height_m: Some(base_height_m), ..Self::of_depths() }
    }

    /// Calibrates depth errors, from views of a bare wall at many distances.
    pub fn of_depths() -> Self {
        Self { base_height_m: None, reckoning: DeadReckoning::default(), tracks: BTreeMap::new() }
    }

    /// Takes in the next measurement.
    pub fn observe(&mut self, sensor: &Sensor, measurement: &Measurement) {
        self.reckoning.observe(sensor, measurement);
        let Reading::Scan(scan) = &measurement.reading else { return };
        let stamp = measurement.stamp;
        let stated = sensor.base_from_sensor;
        let track =
            self.tracks.entry(sensor.name.clone()).or_insert_with(|| SensorTrack { stated, ..SensorTrack::default() });
        if self.base_height_m.is_none() {
            if let Some(frame) = scan.depth() {
                track.walls.add(frame);
            }
            return;
        }
        let moved = |from, to| self.reckoning.between(from, to, &Twist::default()).pose;
        let of_base = track.last_stamp.map_or_else(Pose::identity, |last| track.since_kept * moved(last, stamp));
        let is_due = of_base.translation.vector.norm() >= STEP_M || of_base.rotation.angle() >= STEP_RAD;
        track.last_stamp = Some(stamp);
        track.since_kept = if is_due { Pose::identity() } else { of_base };
        if (track.kept.is_some() && !is_due) || track.motions.len() >= MAX_MOTIONS {
            return;
        }
        let deskewed = || {
            let points = deskew(scan, &stated, |seconds| moved(stamp, stamp.plus_seconds(seconds)));
            Arc::new(scan.moved(transformed(&stated.inverse(), &points).collect()))
        };
        let scan = if scan.span_s() == [0.0; 2] { scan.clone() } else { deskewed() };
        let points = &scan.cloud().points;
        track.seen.extend(points.iter().step_by((points.len() / 200) | 1));
        if let Some(kept) = track.kept.replace(scan.clone()) {
            let found = Auto::default().register(&kept, &scan, &stated.inv_mul(&(of_base * stated)));
            let information = with_noise_floor(&found.information_in_source(), SLIP_M, SLIP_RAD);
            if found.converged {
                track.motions.push(Motion { of_base, of_sensor: found.target_from_source, information });
            }
        }
    }

    /// The calibration. Sensors about which nothing was learnt are named in `warnings`; if all are, it is an error.
    pub fn finish(&self, warnings: &mut Vec<String>) -> Result<Calibration> {
        let mut found = Calibration { version: VERSION, mounts: BTreeMap::new(), depths: BTreeMap::new() };
        let lacking = match self.base_height_m {
            Some(_) => "a mount needs wheel odometry, and a drive on which the sensor's scans can be registered",
            None => "a depth correction needs depth images that a bare wall fills",
        };
        for (name, track) in &self.tracks {
            if let Some(height_m) = self.base_height_m
                && let Some(mount) = Mount::fit(&track.stated, &track.motions, &track.seen, height_m)
                && mount.unrevealed.len() < 6
            {
                found.mounts.insert(name.clone(), mount);
            } else if self.base_height_m.is_none()
                && let Some(depth) = track.walls.finish()
            {
                found.depths.insert(name.clone(), depth);
            } else {
                warnings.push(format!("nothing was learnt about `{name}`: {lacking}"));
            }
        }
        if found.mounts.is_empty() && found.depths.is_empty() { Err(Error::input(lacking)) } else { Ok(found) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Site, Trial, camera};
    use fossor_core::geometry::{planar_pose, pose_from_xyz_rpy};
    use fossor_core::sensing::Wheels;

    /// The mount that a drive of these steps gives, from one that is 10 cm and 10° off, and the true one.
    fn calibrate(start: Pose, steps: impl Iterator<Item = Pose>) -> (Mount, Pose) {
        let onwards = |pose: &mut Pose, step: Pose| Some(std::mem::replace(pose, *pose * step));
        let trial = Trial::new(&Site::room(), &steps.scan(start, onwards).collect::<Vec<_>>(), camera, (0.02, 0.0));
        let truth = trial.scans[0].base_from_sensor;
        let rotation = pose_from_xyz_rpy([0.0; 3], [0.1, -0.1, 0.1]).rotation;
        let stated = Pose::from_parts(Pose::translation(0.06, -0.06, 1.26).translation, rotation * truth.rotation);
        let wheels = Sensor::new("wheels", SensorKind::Wheels, Pose::identity());
        let camera = Sensor::new("camera", trial.kind, stated);
        let mut calibrator = Calibrator::of_mounts(0.0);
        for scan in &trial.scans {
            let measured = |reading| {
                Measurement::new(SensorId::default(), Stamp::from_seconds(scan.stamp.0 as f64 * 0.1), reading)
            };
            calibrator.observe(
                &wheels,
                &measured(Reading::Wheels(Wheels { pose: scan.odom_from_base, twist: Twist::default() })),
            );
            calibrator.observe(&camera, &measured(Reading::Scan(scan.scan.clone())));
        }
        (calibrator.finish(&mut Vec::new()).unwrap().mounts["camera"].clone(), truth)
    }

    #[test]
    fn turns_and_straights_reveal_a_mount_and_straights_alone_are_named_as_too_little() {
        let step = |at: usize| if at % 14 < 4 { planar_pose(0.26, 0.0, 0.0) } else { planar_pose(0.0, 0.0, 0.16) };
        let (found, truth) = calibrate(planar_pose(-0.5, -0.5, 0.0), (0..112).map(step));
        let off = truth.inv_mul(&found.pose());
        assert!(found.unrevealed.is_empty(), "{found:?}");
        assert!(off.translation.vector.norm() < 0.01 && off.rotation.angle().to_degrees() < 0.5, "{off}");
        let (found, _) = calibrate(planar_pose(-2.5, -0.5, 0.2), (0..12).map(|_| planar_pose(0.26, 0.0, 0.0)));
        assert_eq!(found.unrevealed, ["x", "y", "z", "roll"]);
    }
}
