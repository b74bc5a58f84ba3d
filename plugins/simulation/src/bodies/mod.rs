//! Robot bodies: rigid boxes in rapier, moved only by the forces that their drive makes.

mod tracked;

pub use tracked::TrackedSettings;

use crate::RayCaster;
use bevy_app::App;
use fossor_core::prelude::*;
use nalgebra::Vector3;

/// The true state of a body at one physics step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BodyState {
    /// When.
    pub stamp: Stamp,
    /// Where its base is.
    pub world_from_base: Pose,
    /// How its base moves, in the base frame.
    pub twist: Twist,
    /// How it would move if its wheels or tracks never slipped.
    pub wheel_twist: Twist,
}

impl BodyState {
    /// The world velocity of a point that is fixed to the body.
    pub fn velocity_at(&self, in_base: &Vector3<f64>) -> Vector3<f64> {
        self.world_from_base.rotation * (self.twist.linear + self.twist.angular.cross(in_base))
    }
}

/// A solid box of a body, aligned with its base frame.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    /// Its centre.
    pub centre: Vector3<f64>,
    /// Its length, width and height.
    pub size: Vector3<f64>,
    /// Its mass.
    pub mass_kg: f64,
}

/// A force on a body. Both vectors are in the base frame.
#[derive(Clone, Copy, Debug)]
pub struct Push {
    /// Where it acts.
    pub at: Vector3<f64>,
    /// Newtons.
    pub force: Vector3<f64>,
}

/// A kind of body that robots can name.
pub trait Chassis: Send + Sync + 'static {
    /// What the robot's own software knows about it.
    fn body(&self) -> Body;

    /// The parts that collide. A contact of any of them counts as a collision.
    fn parts(&self) -> Vec<Part>;

    /// The forces of its drive during the next `seconds`.
    fn drive(&mut self, state: &BodyState, command: &Twist, site: &RayCaster, seconds: f64) -> Vec<Push>;

    /// The motion that its wheels' own turning suggests.
    fn wheel_twist(&self) -> Twist;
}

impl Stage for dyn Chassis {
    const NAME: &'static str = "body";
}

pub(crate) fn register(app: &mut App) {
    app.register_kind::<dyn Chassis>().register_method::<dyn Chassis, TrackedSettings>(
        Method::new("tracked", "A skid-steered vehicle on two sprung tracks."),
        |settings, _| Ok(Box::new(tracked::Tracked::new(settings))),
    );
}
