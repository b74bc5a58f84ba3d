//! Whether the scans contradict the IMU so often that its extrinsics or its units must be wrong.

/// A lidar that returns a smaller fraction of its usual points is blinded, as by dust.
const MIN_POINT_FRACTION: f32 = 0.25;
/// After either sensor has failed, the filter has this many frames to recover.
const GRACE_FRAMES: u32 = 20;
/// An IMU that is silent for longer is not waited for: other methods do better without one.
const MAX_SILENT_FRAMES: u32 = 60;

#[derive(Default)]
pub(super) struct ImuMonitor {
    /// An exponentially decaying count of the frames that contradicted the IMU.
    contradictions: f32,
    /// The decaying maximum of the scans' point counts.
    peak_points: f32,
    grace_frames: u32,
    silent_frames: u32,
}

impl ImuMonitor {
    pub fn begin_frame(&mut self, points: usize, has_imu: bool) {
        let is_first = self.peak_points == 0.0;
        self.peak_points = (0.998 * self.peak_points).max(points as f32);
        self.silent_frames = if has_imu { 0 } else { self.silent_frames + 1 };
        let is_awaited = (1..=MAX_SILENT_FRAMES).contains(&self.silent_frames);
        let are_sensors_working = is_first || !is_awaited && points as f32 > MIN_POINT_FRACTION * self.peak_points;
        self.grace_frames = if are_sensors_working { self.grace_frames.saturating_sub(1) } else { GRACE_FRAMES };
    }

    pub fn decay(&mut self) {
        self.contradictions *= 0.95;
    }

    /// Counts a contradiction, unless a sensor has just failed.
    pub fn add_contradiction(&mut self, weight: f32) {
        if self.grace_frames == 0 {
            self.contradictions += weight;
        }
    }

    pub fn is_consistent(&self) -> bool {
        self.contradictions < 0.5
    }

    pub fn is_inconsistent(&self) -> bool {
        self.contradictions > 3.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether ten contradictions make the IMU inconsistent, after frames with these point counts and IMU states.
    fn rejects_imu(frames: &[(usize, bool)]) -> bool {
        let mut monitor = ImuMonitor::default();
        for &(points, has_imu) in frames {
            monitor.begin_frame(points, has_imu);
        }
        for _ in 0..10 {
            monitor.begin_frame(5000, true);
            monitor.add_contradiction(1.0);
        }
        monitor.is_inconsistent()
    }

    #[test]
    fn nothing_counts_just_after_a_blinded_lidar_or_a_silent_imu() {
        let good = (5000, true);
        assert!(
            rejects_imu(&[good, good]) && !rejects_imu(&[good, (200, true)]) && !rejects_imu(&[good, (5000, false)])
        );
        assert!(rejects_imu(&[&[good, (200, true)][..], &[good; 20]].concat()));
    }

    #[test]
    fn an_imu_that_stays_silent_is_not_waited_for() {
        assert!(!rejects_imu(&[(5000, false); 50]) && rejects_imu(&[(5000, false); 100]));
    }
}
