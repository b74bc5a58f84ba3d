//! Homing by the map: plan to the start, and trust the plan. If there is no path, explore towards it.

use crate::{Homing, HomingAction, HomingInput};
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_navigation::{Goal, Progress};

/// Navigation stops at the nearest drivable ground. That is home only if it is this near as well.
const MAX_SHORTFALL_M: f32 = 0.2;

settings! {
    /// Settings of [`Planned`].
    pub struct PlannedSettings {
        /// The goal tolerance at the start.
        tolerance_m: f32 = 0.05, 0.02..=5.0;
        /// How many attempts it makes before it reports `stuck`.
        attempts: u32 = 3, 1.0..=1000.0;
    }
}

/// The `planned` method.
pub struct Planned {
    settings: PlannedSettings,
    attempts: u32,
}

impl Planned {
    /// A method that has made no attempt yet.
    pub fn new(settings: PlannedSettings) -> Self {
        Self { settings, attempts: 0 }
    }

    /// Gives it all its attempts again.
    pub(crate) fn reset(&mut self) {
        self.attempts = 0;
    }
}

impl Homing for Planned {
    fn guide(&mut self, input: &HomingInput) -> Result<HomingAction> {
        let distance_m = (position(&input.map_from_base) - input.home).norm();
        Ok(match input.progress {
            Progress::Underway => HomingAction::Continue,
            _ if distance_m <= self.settings.tolerance_m => HomingAction::Home,
            Progress::Arrived | Progress::Failed if distance_m <= self.settings.tolerance_m + MAX_SHORTFALL_M => {
                HomingAction::Home
            }
            _ if self.attempts >= self.settings.attempts => {
                HomingAction::GiveUp(format!("no way leads home, which is {distance_m:.1} m off"))
            }
            _ => {
                self.attempts += 1;
                HomingAction::GoTo(
                    Goal::new(input.keyframes.anchor(&input.home), self.settings.tolerance_m).exploring_if_needed(),
                )
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_mapping::Keyframes;

    #[test]
    fn arriving_short_of_the_start_is_never_called_home() {
        let keyframes = Keyframes::default();
        let mut planned = Planned::new(PlannedSettings::default());
        let mut guide = |x| {
            planned
                .guide(&HomingInput::new(&keyframes, Pose::translation(x, 0.0, 0.0), Point::zeros(), Progress::Arrived))
                .unwrap()
        };
        assert_eq!(guide(0.1), HomingAction::Home);
        assert!((0..3).all(|_| matches!(guide(0.5), HomingAction::GoTo(_))));
        assert!(matches!(guide(0.5), HomingAction::GiveUp(_)));
    }
}
