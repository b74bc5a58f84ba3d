//! The run's files, as resources.

use crate::disk::{Output, Planned};
use bevy_ecs::prelude::*;
use std::ops::Deref;

/// The run's output folder. Hand its errors to [`Ending::fail`](super::Ending::fail).
#[derive(Resource, Debug, Default)]
pub struct OutputFolder(pub Output);

impl Deref for OutputFolder {
    type Target = Output;
    fn deref(&self) -> &Output {
        &self.0
    }
}

/// The files that the run is going to write. It is there during [`PlanFiles`](super::PlanFiles).
#[derive(Resource, Debug)]
pub struct PlannedFiles(pub Planned);

impl Deref for PlannedFiles {
    type Target = Planned;
    fn deref(&self) -> &Planned {
        &self.0
    }
}
