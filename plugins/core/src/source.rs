//! Where readings come from.

use crate::agent::{Commands, Inputs};
use crate::config::Stage;
use crate::{Clock, Result, Robot};
use bevy_ecs::world::World;

/// A simulator, a recording, or anything else that has robots and gives their readings.
///
/// A scene's `source` can name one that a plugin has registered. It ends the run through the
/// [`Ending`](crate::pipeline::Ending) of its [`Setup`](crate::config::Setup).
pub trait Source: Send + Sync + 'static {
    /// Its robots, as their own software may know them.
    fn robots(&self) -> Vec<Robot>;

    /// The time at the end of the last tick.
    fn clock(&self) -> Clock;

    /// Obeys the commands, and advances by one [`TICK`](crate::TICK). Both lists have one entry for each robot.
    fn step(&mut self, commands: &[Commands]) -> Result<Vec<Inputs>>;

    /// Its own state, which no agent sees. Evaluation looks for the ground truth here.
    fn world(&self) -> &World;

    /// The same, for the scene's events to change.
    fn world_mut(&mut self) -> &mut World;
}

impl Stage for dyn Source {
    const NAME: &'static str = "source";
}
