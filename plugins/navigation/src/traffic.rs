//! Things that move near the robot. They are kept out of its terrain map, so planner and follower get them apart.

use fossor_core::geometry::transform;
use fossor_core::objects::Track;
use fossor_core::prelude::*;

/// A planner keeps out of where a mover will be for this long, and a follower for this long.
const FORESIGHT_S: f32 = 3.0;
const REFLEX_S: f32 = 0.8;
const OUTLINE_POINTS: usize = 16;

/// Something that moves, as an upright cylinder.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mover {
    /// The centre of its underside.
    pub position: Point,
    /// Metres a second.
    pub velocity: Point,
    /// How far it reaches to its sides.
    pub radius_m: f32,
}

impl Mover {
    /// A mover, for calling a method outside a pipeline.
    pub fn new(position: Point, velocity: Point, radius_m: f32) -> Self {
        Self { position, velocity, radius_m }
    }

    /// A track at `now`, in the frame that `from_odom` leads to. `None` if it stands still.
    pub(crate) fn of(track: &Track, now: Stamp, from_odom: &Pose) -> Option<Self> {
        let position = transform(from_odom, &(track.centre_at(now) - Point::z() * track.size.z / 2.0));
        track
            .moving
            .then(|| Self::new(position, from_odom.rotation.cast() * track.velocity, track.size.xy().max() / 2.0))
    }

    /// How far a spot on the ground lies from all that it will sweep in the next seconds. Infinite on another floor.
    pub fn distance_m(&self, spot: &Point) -> f32 {
        let (off, velocity) = ((spot - self.position).xy(), self.velocity.xy());
        let seconds = (off.dot(&velocity) / velocity.norm_squared().max(1e-6)).clamp(0.0, FORESIGHT_S);
        if (spot.z - self.position.z).abs() > 1.0 {
            f32::INFINITY
        } else {
            (off - velocity * seconds).norm() - self.radius_m
        }
    }

    /// Points around where it is about to be.
    pub(crate) fn coming_outline(self) -> impl Iterator<Item = Point> {
        let angles =
            (0..OUTLINE_POINTS).map(|point| (std::f32::consts::TAU * point as f32 / OUTLINE_POINTS as f32).sin_cos());
        angles
            .map(move |(sin, cos)| self.position + self.velocity * REFLEX_S + Point::new(cos, sin, 0.0) * self.radius_m)
    }
}
