//! The path of the wheel odometry, without its jumps.
//!
//! A driver that restarts begins again at zero, and one that fuses GPS may jump by metres. Only the motion between
//! two readings is of use, so the path is carried on across such a step at its last velocity. The readings
//! are kept too, in case the scans show that the step was real.

use super::motion::push_recent;
use fossor_core::prelude::*;

/// A step is a jump if it misses the predicted one by more than the last velocity plus this, over its duration.
const VELOCITY_MARGIN_M_S: f64 = 1.5;
const TURN_RATE_MARGIN_RAD_S: f64 = 3.0;
/// Stamps jitter, so no step counts as shorter.
const MIN_STEP_S: f64 = 0.1;
/// Readings that have frozen for up to this long may catch up in one step, which is no jump.
const MAX_FREEZE_S: f64 = 1.5;
/// The velocity is the mean over this time.
const VELOCITY_WINDOW_S: f64 = 0.25;

/// The recent past of a robot's wheel odometry.
#[derive(Clone, Debug, Default)]
pub(super) struct WheelPath {
    pub poses: Vec<StampedPose>,
    /// The same as they were measured.
    pub readings: Vec<StampedPose>,
    /// How many jumps have been taken out.
    pub jumps: usize,
    /// From the frame of the readings to that of `poses`, once there has been a jump.
    path_from_readings: Option<Pose>,
    /// When the readings last changed.
    moved_at: Stamp,
}

impl WheelPath {
    pub fn push(&mut self, stamp: Stamp, reading: Pose) {
        if let Some(predicted) = self.prediction_if_jump(stamp, &reading) {
            self.path_from_readings = Some(predicted * reading.inverse());
            self.jumps += 1;
        }
        if self.readings.last().is_none_or(|last| last.pose != reading) {
            self.moved_at = stamp;
        }
        push_recent(&mut self.readings, StampedPose::new(stamp, reading));
        let pose = self.path_from_readings.map_or(reading, |correction| correction * reading);
        push_recent(&mut self.poses, StampedPose::new(stamp, pose));
    }

    fn velocity(&self, newest: &StampedPose) -> Twist {
        let in_window = self.poses.partition_point(|pose| newest.stamp.seconds_since(pose.stamp) > VELOCITY_WINDOW_S);
        let earlier = &self.poses[in_window.saturating_sub(1)];
        let seconds = newest.stamp.seconds_since(earlier.stamp);
        if seconds > 0.0 { Twist::of(&earlier.pose.inv_mul(&newest.pose), seconds) } else { Twist::default() }
    }

    /// Where the path is predicted to be at `stamp`, if the step to `reading` is impossible.
    fn prediction_if_jump(&self, stamp: Stamp, reading: &Pose) -> Option<Pose> {
        let [before_last, last] = self.readings.last_chunk()?;
        let last_step = before_last.pose.inv_mul(&last.pose);
        let step = last.pose.inv_mul(reading);
        let newest = self.poses.last()?;
        let velocity = self.velocity(newest);
        let seconds = stamp.seconds_since(newest.stamp);
        let frozen_s = stamp.seconds_since(self.moved_at).min(MAX_FREEZE_S);
        // After a gap, the first reading may be a stale one, and the motion of the gap comes with the second.
        let gap_s = last.stamp.seconds_since(before_last.stamp);
        let allowed_s = seconds.max(frozen_s).max(gap_s).max(MIN_STEP_S);
        let misses = |expected: &Pose| {
            let error = expected.inv_mul(&step);
            error.translation.vector.norm() > (velocity.linear.norm() + VELOCITY_MARGIN_M_S) * allowed_s
                || error.rotation.angle() > (velocity.angular.norm() + TURN_RATE_MARGIN_RAD_S) * allowed_s
        };
        // Two like steps in a row are real motion, whatever their stamps say.
        let predicted = velocity.over(seconds);
        (misses(&predicted) && misses(&last_step)).then(|| newest.pose * predicted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;
    use proptest::prelude::*;

    fn path_of(readings: impl Iterator<Item = Pose>) -> WheelPath {
        let mut path = WheelPath::default();
        for (number, reading) in (0..).zip(readings) {
            path.push(Stamp::from_seconds(f64::from(number) / 20.0), reading);
        }
        path
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(32))]

        #[test]
        fn resets_jumps_and_glitches_leave_no_trace(speed in 0.3..20.0, turn in -0.5..0.5, at in 40..70u32) {
            let truth = |number: u32| Twist::planar(speed, turn).over(f64::from(number) / 20.0);
            let jump = planar_pose(5.0, -3.0, 0.0);
            let reset = |number| if number < at { truth(number) } else { truth(at).inv_mul(&truth(number)) };
            let jumped = |number| if number < at { truth(number) } else { jump * truth(number) };
            let glitch = |number| if number == at { jump * truth(number) } else { truth(number) };
            let cases: [(&dyn Fn(u32) -> Pose, usize); 4] = [(&truth, 0), (&reset, 1), (&jumped, 1), (&glitch, 2)];
            for (reading, jumps) in cases {
                let path = path_of((0..=80).map(reading));
                let error = path.poses[80].pose.inv_mul(&truth(80));
                prop_assert_eq!(path.jumps, jumps);
                prop_assert!(error.translation.vector.norm() < 0.01 * speed && error.rotation.angle() < 1e-6);
            }
        }
    }

    #[test]
    fn the_motion_of_a_gap_may_come_one_reading_late() {
        let mut path = WheelPath::default();
        for (seconds, x) in [(0.0, 0.0), (0.1, 0.05), (0.2, 0.1), (3.2, 0.15), (3.3, 1.65)] {
            path.push(Stamp::from_seconds(seconds), planar_pose(x, 0.0, 0.0));
        }
        assert_eq!(path.jumps, 0);
    }

    #[test]
    fn readings_that_freeze_and_catch_up_keep_their_total() {
        let heading = |number: u32| f64::from(if (20..36).contains(&number) { 20 } else { number }) * 0.09;
        let path = path_of((0..=40).map(|number| planar_pose(0.0, 0.0, heading(number))));
        assert_eq!((path.jumps, path.poses[40].pose), (0, planar_pose(0.0, 0.0, heading(40))));
    }
}
