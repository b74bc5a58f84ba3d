//! The solids that sites are cut with, as approximate signed distances: negative inside.

use fossor_core::Point;
use nalgebra::{Rotation3, Vector2};

/// A straight stretch of gallery, with rounded ends and a vaulted roof.
pub(super) struct Stretch {
    pub from: Point,
    pub to: Point,
    pub half_width: f32,
    pub height: f32,
    /// How far the crown rises above the sides, as a share of the height.
    pub vault: f32,
    /// The floor's gradient beyond each end. Following the next stretch leaves no ledge at a ramp.
    pub gradients_beyond: [f32; 2],
}

/// An upright or tilted box, given by the centre of its base.
pub(super) struct Cuboid {
    pub base: Point,
    pub size: Point,
    pub local_from_world: Rotation3<f32>,
    /// Above zero it is round, and its top is this share narrower than its base.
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
            Self::Stretch(it) => {
                let length = (it.to - it.from).xy().norm();
                let (along, off) = along_and_off(point.xy(), it.from.xy(), it.to.xy());
                let floor = it.from.z
                    + (it.to.z - it.from.z) * (along / length).clamp(0.0, 1.0)
                    + it.gradients_beyond[0] * along.min(0.0)
                    + it.gradients_beyond[1] * (along - length).max(0.0);
                let roof = floor + it.height * (1.0 - it.vault * (off / it.half_width).min(1.0).powi(2));
                Distances { floor: floor - point.z, walls: (off - it.half_width).max(point.z - roof) }
            }
            Self::Cuboid(it) => {
                let local = it.local_from_world * (point - it.base);
                let beside = match it.taper {
                    0.0 => (local.xy().abs() - it.size.xy() / 2.0).max(),
                    taper => {
                        local.xy().norm() - it.size.xy().min() / 2.0 * (1.0 - taper * local.z.max(0.0) / it.size.z)
                    }
                };
                Distances { floor: -local.z, walls: beside.max(local.z - it.size.z) }
            }
        }
    }

    /// The corners of a box outside which the solid is more than `margin` away.
    pub fn bounds(&self, margin: f32) -> [Point; 2] {
        match self {
            Self::Stretch(it) => {
                let side = it.half_width + margin;
                let overrun = side * it.gradients_beyond[0].abs().max(it.gradients_beyond[1].abs());
                let reach = Point::new(side, side, margin + overrun);
                [it.from.inf(&it.to) - reach, it.from.sup(&it.to) + reach + Point::z() * it.height]
            }
            Self::Cuboid(it) => {
                let world_from_local = it.local_from_world.inverse();
                let centre = it.base + world_from_local * Point::z() * (it.size.z / 2.0);
                let reach = world_from_local.matrix().abs() * (it.size / 2.0).add_scalar(margin);
                [centre - reach, centre + reach]
            }
        }
    }
}
