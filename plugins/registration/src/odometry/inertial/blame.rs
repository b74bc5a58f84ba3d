//! Whether the scans contradict the IMU so often that its mount or its units must be wrong.

/// A lidar that returns a smaller share of its usual points is blinded, as by dust.
const BLINDED_SHARE: f32 = 0.25;
/// After either sensor has failed, the filter has so many frames to find its way back.
const GRACE_FRAMES: u32 = 20;
/// An IMU that is silent for longer is not waited for: other methods do better without one.
const SILENT_FRAMES: u32 = 60;

#[derive(Default)]
pub(super) struct Blame {
    /// A fading count of the frames that contradicted the IMU.
    count: f32,
    /// The most points of a recent scan.
    usual_points: f32,
    grace_frames: u32,
    silent_frames: u32,
}

impl Blame {
    pub fn begin_frame(&mut self, points: usize, has_imu: bool) {
        let is_first = self.usual_points == 0.0;
        self.usual_points = (0.998 * self.usual_points).max(points as f32);
        self.silent_frames = if has_imu { 0 } else { self.silent_frames + 1 };
        let is_awaited = (1..=SILENT_FRAMES).contains(&self.silent_frames);
        let is_fair = is_first || !is_awaited && points as f32 > BLINDED_SHARE * self.usual_points;
        self.grace_frames = if is_fair { self.grace_frames.saturating_sub(1) } else { GRACE_FRAMES };
    }

    pub fn fade(&mut self) {
        self.count *= 0.95;
    }

    /// Holds the frame against the IMU, unless a sensor has just failed.
    pub fn add(&mut self, weight: f32) {
        if self.grace_frames == 0 {
            self.count += weight;
        }
    }

    pub fn is_clear(&self) -> bool {
        self.count < 0.5
    }

    pub fn is_damning(&self) -> bool {
        self.count > 3.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether ten contradictions damn the IMU, after such frames.
    fn damns(frames: &[(usize, bool)]) -> bool {
        let mut blame = Blame::default();
        frames.iter().for_each(|&(points, has_imu)| blame.begin_frame(points, has_imu));
        for _ in 0..10 {
            blame.begin_frame(5000, true);
            blame.add(1.0);
        }
        blame.is_damning()
    }

    #[test]
    fn nothing_counts_just_after_a_blinded_lidar_or_a_silent_imu() {
        let good = (5000, true);
        assert!(damns(&[good, good]) && !damns(&[good, (200, true)]) && !damns(&[good, (5000, false)]));
        assert!(damns(&[&[good, (200, true)][..], &[good; 20]].concat()));
    }

    #[test]
    fn an_imu_that_stays_silent_is_not_waited_for() {
        assert!(!damns(&[(5000, false); 50]) && damns(&[(5000, false); 100]));
    }
}
