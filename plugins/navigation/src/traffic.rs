//! Moving obstacles. They are kept out of the terrain map, so planner and follower get them separately.

use fossor_core::geometry::transform;
use fossor_core::objects::Track;
use fossor_core::prelude::*;

/// How far ahead planner and follower predict an obstacle's motion.
const PLANNER_HORIZON_S: f32 = 3.0;
const FOLLOWER_HORIZON_S: f32 = 0.8;
const OUTLINE_POINTS: usize = 16;

/// A moving obstacle, as an upright cylinder.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MovingObstacle {
    /// The centre of its underside.
    pub position: Point,
    /// Metres a second.
    pub velocity: Point,
    /// The radius of the cylinder.
    pub radius_m: f32,
}

impl MovingObstacle {
    /// An obstacle, for calling a method outside a pipeline.
    pub fn new(position: Point, velocity: Point, radius_m: f32) -> Self {
        Self { position, velocity, radius_m }
    }

    /// A track at `now`, in the frame that `from_odom` leads to. `None` if it stands still.
    pub(crate) fn of(track: &Track, now: Stamp, from_odom: &Pose) -> Option<Self> {
        if !track.moving {
            return None;
        }
        let position = transform(from_odom, &(track.centre_at(now) - Point::z() * track.size.z / 2.0));
        Some(Self::new(position, from_odom.rotation.cast() * track.velocity, track.size.xy().max() / 2.0))
    }

    /// The distance from a point on the ground to the area that it will sweep in the next seconds.
    /// Infinite on another floor.
    pub fn distance_m(&self, point: &Point) -> f32 {
        let offset = (point - self.position).xy();
        let velocity = self.velocity.xy();
        let seconds = (offset.dot(&velocity) / velocity.norm_squared().max(1e-6)).clamp(0.0, PLANNER_HORIZON_S);
        if (point.z - self.position.z).abs() > 1.0 {
            f32::INFINITY
        } else {
            (offset - velocity * seconds).norm() - self.radius_m
        }
    }

    /// Points around where it is about to be.
    pub(crate) fn predicted_outline(self) -> impl Iterator<Item = Point> {
        let angles =
            (0..OUTLINE_POINTS).map(|point| (std::f32::consts::TAU * point as f32 / OUTLINE_POINTS as f32).sin_cos());
        angles.map(move |(sin, cos)| {
            self.position + self.velocity * FOLLOWER_HORIZON_S + Point::new(cos, sin, 0.0) * self.radius_m
        })
    }
}
