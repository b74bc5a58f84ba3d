//! The `grasping` stage.

use crate::{Parts, Sampled};
use bevy_app::App;
use fossor_core::prelude::*;
use fossor_segmentation::{SUPPORTS, Segments};

/// A way to take hold of an object.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Grasp {
    /// Which of the scan's objects.
    pub object: usize,
    /// Where the gripper closes. It approaches along x and closes along y.
    pub sensor_from_gripper: Pose,
    /// The gap between the fingers on the way in.
    pub opening_m: f32,
    /// How far behind that pose it starts.
    pub standoff_m: f32,
}

impl Grasp {
    /// A grasp that starts 10 cm back.
    pub fn new(object: usize, sensor_from_gripper: Pose, opening_m: f32) -> Self {
        Self { object, sensor_from_gripper, opening_m, standoff_m: 0.1 }
    }
}

/// The part's model fitted to an object, and whether the object is that part.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PartMatch {
    /// Which of the scan's objects.
    pub object: usize,
    /// Where the model fits it best.
    pub sensor_from_part: Pose,
    /// How well, from 0 to 1.
    pub score: f32,
    /// Whether that is well enough.
    pub accepted: bool,
}

/// What a method makes of a scan.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GraspPlan {
    /// Collision-free grasps, best first.
    pub grasps: Vec<Grasp>,
    /// The objects that were compared with a model.
    pub matches: Vec<PartMatch>,
    /// How many objects there are to choose from; `None` if no support is in view.
    pub objects: Option<usize>,
}

/// A method of the `grasping` stage.
pub trait Grasping: Send + Sync + 'static {
    /// Plans on one scan and its segments.
    fn plan(&mut self, scan: &Scan, segments: &Segments) -> Result<GraspPlan>;

    /// Whether the run is to end once nothing is left to grasp. Then no grasp is tried twice.
    fn clears(&self) -> bool {
        false
    }
}

impl Stage for dyn Grasping {
    const NAME: &'static str = "grasping";
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Grasping>(&[SUPPORTS], &[])
        .register_method::<dyn Grasping, Sampled>(
            Method::new("sampled", "Side and top grasps on unknown objects, filtered for collisions and ranked."),
            |method, _| Ok(Box::new(method)),
        )
        .register_method::<dyn Grasping, _>(
            Method::new("parts", "Localises and verifies a known part, and grasps only that."),
            |settings, _| Ok(Box::new(Parts::new(settings)?)),
        );
}
