//! Things that a scene makes happen at set times.

use crate::Result;
use crate::config::Stage;
use bevy_ecs::prelude::*;

/// A fault, command or change that a scene injects between two ticks. It is given one of two worlds: the
/// source's or the pipeline's.
pub trait SceneEvent: Send + Sync + 'static {
    /// Refuses, before the run starts, an event that could never fire.
    fn check(&self, _world: &mut World) -> Result<()> {
        Ok(())
    }

    /// Makes it happen.
    fn fire(&self, world: &mut World) -> Result<()>;

    /// Whether it acts on the source's world. A recording holds its effect then, and the replay does not fire it again.
    fn changes_the_source(&self) -> bool {
        false
    }

    /// The files that it is going to write in the output folder.
    fn files(&self) -> &'static [&'static str] {
        &[]
    }
}

impl Stage for dyn SceneEvent {
    const NAME: &'static str = "event";
}
