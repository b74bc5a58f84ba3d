//! What a source tells the window.

use fossor_core::Pose;
use fossor_core::drawing::{Anchor, Canvas, Stroke};
use nalgebra::{Rotation3, UnitQuaternion, Vector3};
use std::collections::BTreeMap;

/// What changed in one tick.
#[derive(Debug, Default)]
pub struct Snapshot {
    /// Seconds into the run.
    pub seconds: f64,
    /// What was drawn.
    pub strokes: Vec<Stroke>,
    /// Where anchors are in the map. One that is left out stays where it was.
    pub frames: Vec<(Anchor, Pose)>,
    /// New warnings and events.
    pub marks: Vec<Mark>,
    /// What the cameras follow, if it is new.
    pub rig: Option<Rig>,
}

impl Snapshot {
    /// Takes what is on the canvas.
    pub fn new(seconds: f64, canvas: &mut Canvas) -> Self {
        Self { seconds, strokes: canvas.take(), ..Self::default() }
    }
}

/// A warning or an event.
#[derive(Clone, Debug, PartialEq)]
pub struct Mark {
    /// Seconds into the run.
    pub seconds: f64,
    /// Whether something was lost, guessed or repaired.
    pub warning: bool,
    /// What happened.
    pub text: String,
}

/// The robot that the cameras follow.
#[derive(Clone, Copy, Debug)]
pub struct Rig {
    /// Its base.
    pub base: Anchor,
    /// The on-board camera, looking along its x with z up.
    pub base_from_view: Pose,
}

impl Rig {
    /// A rig that looks through a camera, whose optical frame has z ahead and y down.
    pub fn with_camera(base: Anchor, base_from_optical: Pose) -> Self {
        let optical_from_view = Rotation3::from_basis_unchecked(&[Vector3::z(), -Vector3::x(), -Vector3::y()]);
        Self { base, base_from_view: base_from_optical * UnitQuaternion::from(optical_from_view) }
    }
}

/// An expectation and its state.
#[derive(Clone, Debug)]
pub struct Check {
    /// What the scene asks for.
    pub wanted: String,
    /// What the run has given so far.
    pub got: String,
    /// Whether it is met, once that is settled.
    pub passed: Option<bool>,
}

/// What holds for the whole run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct About {
    /// The name of the scene or file.
    pub name: String,
    /// The resolved settings, as text.
    pub settings: String,
    /// The figures so far.
    pub metrics: BTreeMap<String, f64>,
    /// The scene's expectations.
    pub checks: Vec<Check>,
    /// How and why the run ended, and whether that is good.
    pub outcome: Option<(String, bool)>,
    /// The length of the source, if it is known beforehand.
    pub duration_s: Option<f64>,
    /// Whether the source has nothing more to publish.
    pub complete: bool,
    /// Whether the source obeys [`Order::Seek`](crate::Order).
    pub seekable: bool,
    /// The top speed and yaw rate of a robot that obeys [`Command`](crate::Command)s.
    pub drive_limits: Option<[f64; 2]>,
    /// Whether to start with the roof cut away.
    pub roofed: bool,
    /// The graph of a source that obeys [`Refinement`](crate::Refinement)s.
    pub refiner: Option<Refiner>,
}

/// A graph that the user may edit.
#[derive(Clone, Debug)]
pub struct Refiner {
    /// Where each keyframe is in the map.
    pub keyframes: Vec<[f64; 3]>,
    /// The edges, in the order in which they are listed.
    pub edges: Vec<GraphEdge>,
    /// How many edits can be undone.
    pub edits: usize,
    /// What came of the last request, or why it failed.
    pub status: Result<String, String>,
}

/// An edge of a [`Refiner`].
#[derive(Clone, Debug)]
pub struct GraphEdge {
    /// What it joins.
    pub keyframes: [usize; 2],
    /// Where it comes from, in a word.
    pub kind: String,
    /// How far the keyframes are from what it says.
    pub error_m: f64,
    /// The same as an angle.
    pub error_deg: f64,
}
