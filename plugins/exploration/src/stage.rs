//! The `exploration` stage.

use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes};
use fossor_navigation::volume::Volume;
use fossor_navigation::{Endurance, Goal, Progress, TerrainMap};

/// An explorer's input, whenever the map has changed.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct ExplorationInput<'a> {
    /// The ground so far. It is empty for a robot that flies.
    pub terrain: &'a TerrainMap,
    /// What to anchor goals and remembered places to, so that they follow corrections of the map.
    pub keyframes: &'a Keyframes,
    /// The robot.
    pub map_from_base: Pose,
    /// The state of the last goal that it returned.
    pub progress: Progress,
    /// Where the mission is to end.
    pub home: Point,
    /// The latest scan.
    pub scan: Option<&'a PosedScan>,
    /// The pose graph.
    pub atlas: Option<&'a Atlas>,
    /// The 3D occupancy map, if the pipeline has a `volume` stage.
    pub volume: Option<&'a Volume>,
    /// How long the battery lasts, if it has a `reserve` stage.
    pub endurance: Option<Endurance>,
}

impl<'a> ExplorationInput<'a> {
    /// An input, for calling a method outside a pipeline.
    pub fn new(terrain: &'a TerrainMap, keyframes: &'a Keyframes, map_from_base: Pose, progress: Progress) -> Self {
        Self {
            terrain,
            keyframes,
            map_from_base,
            progress,
            home: Point::zeros(),
            scan: None,
            atlas: None,
            volume: None,
            endurance: None,
        }
    }
}

/// A method of the `exploration` stage.
pub trait Exploration: Send + Sync + 'static {
    /// Where to go now, which may be the last goal again. `None` if nothing is left to see.
    fn choose(&mut self, input: &ExplorationInput) -> Result<Option<Goal>>;
}

impl Stage for dyn Exploration {
    const NAME: &'static str = "exploration";
}
