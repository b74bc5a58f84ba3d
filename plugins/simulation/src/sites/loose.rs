//! How a site describes its loose things: those that are no part of its mesh, because they move or may be removed.

use crate::look::Paint;
use fossor_core::prelude::*;
use std::sync::Arc;

/// How a limb swings about the y axis as its thing moves.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Swing {
    /// The height of the joint.
    pub joint_z: f32,
    pub amplitude_rad: f32,
}

/// A rigid part of a loose thing, in the thing's frame.
#[derive(Clone, Debug)]
pub(crate) struct Limb {
    pub mesh: Mesh,
    pub paint: Paint,
    pub swing: Swing,
}

/// Where a thing goes: back and forth, or in a loop if it ends where it began.
#[derive(Clone, Debug)]
pub(crate) struct ThingPath {
    /// At least two, of which the first is where it starts.
    pub points: Vec<Point>,
    pub speed_m_s: f32,
    /// Whether the thing turns to face where it goes.
    pub steers: bool,
}

/// A loose thing as a site describes it.
#[derive(Clone, Debug)]
pub(crate) struct LooseThingSpec {
    pub name: String,
    pub instance: u16,
    pub pieces: Arc<Vec<Mesh>>,
    pub limbs: Vec<Limb>,
    pub world_from_thing: Pose,
    pub path: Option<ThingPath>,
}
