//! The solids that sites are cut with, as approximate signed distances: negative inside.

use fossor_core::Point;
use nalgebra::{Rotation3, Vector2};

/// A straight stretch of gallery, with rounded ends and a vaulted roof.
pub(super) struct Stretch {
    pub from: Point,
    pub to: Point,
    pub half_width: f32,
    pub height: f32,
    /// How far the crown rises above the sides, as a fraction of the height.
    pub vault: f32,
    /// The floor's gradient beyond each end. Following the next stretch leaves no ledge at a ramp.
    pub gradients_beyond: [f32; 2],
}

/// An upright or tilted box, given by the centre of its base.
pub(super) struct Cuboid {
    pub base: Point,
    pub size: Point,
    pub local_from_world: Rotation3<f32>,
    /// Above zero it is a cone, whose top is narrower than its base by this fraction.
    pub taper: f32,
}

pub(super) enum Cut {
    Stretch(Stretch),
    Cuboid(Cuboid),
}

/// The distances from a point to a solid's floor, and to its walls and roof.
pub(super) struct Distances {
    pub floor: f32,
    pub walls: f32,
}

impl Distances {
    /// The distance to the solid, once its walls and roof have been cut back by `recess`.
    pub fn with_recess(&self, recess: f32) -> f32 {
        self.floor.max(self.walls - recess)
    }
}

/// How far along the line from `from` to `to` a point lies, and how far from that segment.
pub(super) fn along_and_off(point: Vector2<f32>, from: Vector2<f32>, to: Vector2<f32>) -> (f32, f32) {
    let length = (to - from).norm();
    let heading = (to - from) / length;
    let along = (point - from).dot(&heading);
    (along, (point - from - heading * along.clamp(0.0, length)).norm())
}

impl Cut {
    pub fn distances(&self, point: &Point) -> Distances {
        match self {
            Self::Stretch(stretch) => {
                let length = (stretch.to - stretch.from).xy().norm();
                let (along, off) = along_and_off(point.xy(), stretch.from.xy(), stretch.to.xy());
                let floor = stretch.from.z
                    + (stretch.to.z - stretch.from.z) * (along / length).clamp(0.0, 1.0)
                    + stretch.gradients_beyond[0] * along.min(0.0)
                    + stretch.gradients_beyond[1] * (along - length).max(0.0);
                let roof = floor + stretch.height * (1.0 - stretch.vault * (off / stretch.half_width).min(1.0).powi(2));
                Distances { floor: floor - point.z, walls: (off - stretch.half_width).max(point.z - roof) }
            }
            Self::Cuboid(cuboid) => {
                let local = cuboid.local_from_world * (point - cuboid.base);
                let beside = match cuboid.taper {
                    0.0 => (local.xy().abs() - cuboid.size.xy() / 2.0).max(),
                    taper => {
                        local.xy().norm()
                            - cuboid.size.xy().min() / 2.0 * (1.0 - taper * local.z.max(0.0) / cuboid.size.z)
                    }
                };
                Distances { floor: -local.z, walls: beside.max(local.z - cuboid.size.z) }
            }
        }
    }

    /// The corners of a box outside which the solid is more than `margin` away.
    pub fn bounds(&self, margin: f32) -> [Point; 2] {
        match self {
            Self::Stretch(stretch) => {
                let side = stretch.half_width + margin;
                let overrun = side * stretch.gradients_beyond[0].abs().max(stretch.gradients_beyond[1].abs());
                let reach = Point::new(side, side, margin + overrun);
                [
                    stretch.from.inf(&stretch.to) - reach,
                    stretch.from.sup(&stretch.to) + reach + Point::z() * stretch.height,
                ]
            }
            Self::Cuboid(cuboid) => {
                let world_from_local = cuboid.local_from_world.inverse();
                let centre = cuboid.base + world_from_local * Point::z() * (cuboid.size.z / 2.0);
                let reach = world_from_local.matrix().abs() * (cuboid.size / 2.0).add_scalar(margin);
                [centre - reach, centre + reach]
            }
        }
    }
}
