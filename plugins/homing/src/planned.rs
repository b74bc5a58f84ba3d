//! Homing by the map: plan to the start, and trust the plan. If no way is known, look for one.

use crate::{Homeward, Homing, Leg};
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_navigation::{Goal, Progress};

/// Navigation stops at the nearest drivable ground. That is home only if it is this near as well.
const SHORT_M: f32 = 0.2;

settings! {
    /// Settings of [`Planned`].
    pub struct PlannedSettings {
        /// How near to its start the robot drives.
        tolerance_m: f32 = 0.05, 0.02..=5.0;
        /// How often it sets out before it reports `stuck`.
        attempts: u32 = 3, 1.0..=1000.0;
    }
}

/// The `planned` method.
pub struct Planned {
    settings: PlannedSettings,
    attempts: u32,
}

impl Planned {
    /// A method that has not set out yet.
    pub fn new(settings: PlannedSettings) -> Self {
        Self { settings, attempts: 0 }
    }

    /// Gives it all its attempts again.
    pub(crate) fn renew(&mut self) {
        self.attempts = 0;
    }
}

impl Homing for Planned {
    fn guide(&mut self, homeward: &Homeward) -> Leg {
        let distance_m = (position(&homeward.map_from_base) - homeward.home).norm();
        match homeward.progress {
            Progress::Underway => Leg::Continue,
            _ if distance_m <= self.settings.tolerance_m => Leg::Home,
            Progress::Arrived | Progress::Failed if distance_m <= self.settings.tolerance_m + SHORT_M => Leg::Home,
            _ if self.attempts >= self.settings.attempts => {
                Leg::GiveUp(format!("no way leads home, which is {distance_m:.1} m off"))
            }
            _ => {
                self.attempts += 1;
                Leg::GoTo(Goal::new(homeward.keyframes.anchor(&homeward.home), self.settings.tolerance_m).by_any_way())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_mapping::Keyframes;

    #[test]
    fn arriving_short_of_the_start_is_never_called_home() {
        let (keyframes, mut planned) = (Keyframes::default(), Planned::new(PlannedSettings::default()));
        let mut guide = |x| {
            planned.guide(&Homeward::new(&keyframes, Pose::translation(x, 0.0, 0.0), Point::zeros(), Progress::Arrived))
        };
        assert_eq!(guide(0.1), Leg::Home);
        assert!((0..3).all(|_| matches!(guide(0.5), Leg::GoTo(_))));
        assert!(matches!(guide(0.5), Leg::GiveUp(_)));
    }
}
