//! What really happened. Sources write it; only evaluation, recorders and the viewer read it.
//!
//! No algorithm crate may depend on this one. The one door is `--use odometry=given`, for which
//! [`give_poses`] delivers true poses as a sensor.
//!
//! A source tells of its site like this:
//!
//! ```
//! use fossor_core::{Mesh, Point};
//!
//! let floor = Mesh::new(vec![Point::zeros(), Point::x(), Point::y()], vec![[0, 1, 2]]);
//! let site = fossor_truth::TrueSite::new(floor.into(), || vec![Point::new(0.25, 0.25, 0.0)]);
//! assert_eq!(site.reachable_floor.len(), 1);
//! ```

mod drawing;
mod given;
pub mod labels;

pub use given::give_poses;

use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use std::sync::{Arc, LazyLock};

/// A true or reference pose of a robot's base. A source writes these in stamp order.
#[derive(Message, Clone, Copy, Debug)]
pub struct TruePose {
    /// The robot.
    pub robot: Entity,
    /// When.
    pub stamp: Stamp,
    /// Where.
    pub world_from_base: Pose,
}

/// Every [`TruePose`] so far. A source that will write them puts this on its robot.
#[derive(Component, Clone, Debug, Default)]
pub struct TruePath(pub Vec<StampedPose>);

/// The name by which the user has asked for a robot's truth. Such a truth must pair with the estimate.
#[derive(Component, Clone, Debug)]
pub struct NamedTruth(pub String);

/// What a source has taken off far coordinates, such as UTM's, so that maps in `f32` keep their millimetres.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct WorldOrigin {
    /// Off the robot's start, and so off the estimate.
    pub estimate_m: [f64; 3],
    /// Off every [`TruePose`]. It is the same, unless the truth is in other coordinates than the clouds.
    pub truth_m: [f64; 3],
}

/// The reference labels of a scan or an image, from a data set or from the simulator.
#[derive(Message, Clone, Debug)]
#[non_exhaustive]
pub struct TrueLabels {
    /// The scan's sensor.
    pub sensor: Entity,
    /// The scan's stamp.
    pub stamp: Stamp,
    /// One for each input point, valid or not, as the data set numbers them, or else as [`labels`] does.
    /// See [`Cloud::input_index`].
    pub labels: Arc<Vec<u32>>,
}

impl TrueLabels {
    /// The labels of the scan that `sensor` made at `stamp`.
    pub fn new(sensor: Entity, stamp: Stamp, labels: Arc<Vec<u32>>) -> Self {
        Self { sensor, stamp, labels }
    }
}

/// The simulated site.
#[derive(Resource, Clone)]
#[non_exhaustive]
pub struct TrueSite {
    /// All that stands still.
    pub mesh: Arc<Mesh>,
    /// Evenly spread samples of the floor that the robot could drive over, from its start. They are
    /// found when they are first asked for.
    pub reachable_floor: Arc<LazyLock<Vec<Point>, Box<dyn FnOnce() -> Vec<Point> + Send>>>,
    /// The pose of each survey tag, by its id.
    pub tags: Vec<Pose>,
    /// The length of the shortest closed walk along all its galleries, where that is known.
    pub shortest_walk_m: Option<f32>,
    /// Gives evenly spread samples of the surface between two corners that can be seen from the open air.
    pub visible_surface: Arc<dyn Fn([Point; 2]) -> Vec<Point> + Send + Sync>,
}

impl TrueSite {
    /// A site without tags, and what finds its reachable floor.
    pub fn new(mesh: Arc<Mesh>, reachable_floor: impl FnOnce() -> Vec<Point> + Send + 'static) -> Self {
        Self {
            mesh,
            reachable_floor: Arc::new(LazyLock::new(Box::new(reachable_floor))),
            tags: Vec::new(),
            shortest_walk_m: None,
            visible_surface: Arc::new(|_| Vec::new()),
        }
    }
}

/// The things in a simulated site that can move or vanish, as they are now.
#[derive(Resource, Clone, Debug, Default)]
pub struct TrueThings(pub Vec<TrueThing>);

/// One of the [`TrueThings`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TrueThing {
    /// What events call it.
    pub name: String,
    /// Its number in [`TrueLabels`].
    pub instance: u16,
    /// Its closed parts at rest, in its own frame.
    pub pieces: Arc<Vec<Mesh>>,
    /// Where it is.
    pub world_from_thing: Pose,
    /// Whether it moved during the last tick.
    pub is_moving: bool,
}

impl TrueThing {
    /// A thing at a pose.
    pub fn new(name: String, instance: u16, pieces: Arc<Vec<Mesh>>, world_from_thing: Pose, is_moving: bool) -> Self {
        Self { name, instance, pieces, world_from_thing, is_moving }
    }
}

/// The part of [`Step::Sense`] in which a source does its work. The truth is collected after it.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SourceSystems;

/// Collects the truth that the source reveals.
pub struct TruthPlugin;

impl Plugin for TruthPlugin {
    fn build(&self, app: &mut App) {
        let after_source = (collect, given::deliver).after(SourceSystems);
        app.add_message::<TruePose>()
            .add_message::<TrueLabels>()
            .init_resource::<WorldOrigin>()
            .configure_sets(Tick, SourceSystems.in_set(Step::Sense))
            .add_systems(Tick, after_source.in_set(Step::Sense))
            .add_systems(
                Tick,
                (drawing::draw, drawing::draw_things).run_if(fossor_core::drawing::watched).in_set(Step::Record),
            );
    }
}

fn collect(mut poses: MessageReader<TruePose>, mut paths: Query<&mut TruePath>) {
    for pose in poses.read() {
        if let Ok(mut path) = paths.get_mut(pose.robot)
            && path.0.last().is_none_or(|last| last.stamp < pose.stamp)
        {
            path.0.push(StampedPose::new(pose.stamp, pose.world_from_base));
        }
    }
}
