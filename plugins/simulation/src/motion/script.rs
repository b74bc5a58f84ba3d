//! Poses through time as a uniform cubic B-spline, so that an IMU on it measures finite, continuous forces.

use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;
use nalgebra::{Quaternion, UnitQuaternion, Vector3, Vector4};

const MAX_KNOTS: f64 = 5e6;

/// A smooth path that starts at time zero.
#[derive(Clone, Debug)]
pub struct Script {
    knot_s: f64,
    /// The second is that of time zero.
    knots: Vec<ControlPoint>,
    /// `None` if it never ends.
    duration_s: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
struct ControlPoint {
    position: Vector3<f64>,
    /// Not normalised.
    quaternion: Vector4<f64>,
}

impl Script {
    /// A pose that is held for ever.
    pub fn still(pose: Pose) -> Self {
        Self {
            knot_s: 1.0,
            knots: vec![ControlPoint { position: pose.translation.vector, quaternion: pose.rotation.coords }; 4],
            duration_s: None,
        }
    }

    /// A path along two or more poses in order of time, with its corners rounded over about twice `knot_s`.
    pub fn along(poses: &[StampedPose], knot_s: f64) -> Result<Self> {
        let [first, .., last] = poses else { return Err(Error::input("a motion needs two poses or more")) };
        let duration_s = last.stamp.seconds_since(first.stamp);
        if !(1e-9..MAX_KNOTS).contains(&(duration_s / knot_s)) {
            let limit_s = MAX_KNOTS * knot_s;
            return Err(Error::input(format!(
                "the motion takes {duration_s} s; it must take more than 0 and less than {limit_s:.0}"
            )));
        }
        let mut knots: Vec<ControlPoint> = Vec::new();
        for knot in 0..=(duration_s / knot_s).ceil() as usize + 1 {
            let pose = pose_at(poses, first.stamp.plus_seconds(knot as f64 * knot_s)).unwrap_or(last.pose);
            let sign = knots.last().map_or(1.0, |before| before.quaternion.dot(&pose.rotation.coords).signum());
            knots.push(ControlPoint { position: pose.translation.vector, quaternion: pose.rotation.coords * sign });
        }
        // Mirrored, so that it starts exactly at its first pose, and at that pose's velocity.
        let position = 2.0 * knots[0].position - knots[1].position;
        let quaternion = 2.0 * knots[0].quaternion - knots[1].quaternion;
        knots.insert(0, ControlPoint { position, quaternion });
        Ok(Self { knot_s, knots, duration_s: Some(duration_s) })
    }

    /// When it ends, if it does.
    pub fn duration_s(&self) -> Option<f64> {
        self.duration_s
    }

    /// The pose so many seconds in.
    pub fn at(&self, seconds: f64) -> Pose {
        let spans = (self.knots.len() - 3) as f64;
        let along = (seconds / self.knot_s).clamp(-1.0, spans);
        let span = along.floor().clamp(0.0, spans - 1.0);
        let t = along - span;
        let s = 1.0 - (along - span);
        let weights = [s * s * s, 4.0 - 3.0 * t * t * (1.0 + s), 4.0 - 3.0 * s * s * (1.0 + t), t * t * t];
        let knots = || self.knots[span as usize..].iter().zip(weights);
        let position: Vector3<f64> = knots().map(|(knot, weight)| knot.position * (weight / 6.0)).sum();
        let rotation: Vector4<f64> = knots().map(|(knot, weight)| knot.quaternion * weight).sum();
        Pose::from_parts(position.into(), UnitQuaternion::new_normalize(Quaternion::from(rotation)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::pose_from_xyz_rpy;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(32))]

        #[test]
        fn a_smooth_path_is_followed_to_a_millimetre(rate in 0.1..2.0f64, seconds in 0.0..9.9f64) {
            let truth = |t: f64| pose_from_xyz_rpy([(rate * t).sin(), 0.3 * t, 1.0], [0.2 * t.cos(), 0.1, 2.0 * rate * t]);
            let frame = |frame: i32| f64::from(frame) / 30.0;
            let poses: Vec<_> = (0..=300).map(|it| StampedPose::new(Stamp::from_seconds(50.0 + frame(it)), truth(frame(it)))).collect();
            let error = Script::along(&poses, 1.0 / 30.0).unwrap().at(seconds).inv_mul(&truth(seconds));
            prop_assert!(error.translation.vector.norm() < 1e-3 && error.rotation.angle() < 1e-3);
        }
    }
}
