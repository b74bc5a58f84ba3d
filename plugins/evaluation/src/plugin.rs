//! Registers the kinds of expectation.

use bevy_app::{App, Plugin};

/// Adds the kinds of expectation. It adds no system: an [`Evaluation`](crate::Evaluation) stands outside the agent.
pub struct EvaluationPlugin;

impl Plugin for EvaluationPlugin {
    fn build(&self, app: &mut App) {
        crate::expectations::register(app);
    }
}
