//! What segmentation and grasping tell the rest of the pipeline: labels, what moves, and grips.

use crate::sensing::{Scan, SensorId};
use crate::{Point, Pose, Stamp};
use bevy_ecs::prelude::*;
use std::sync::Arc;

/// What a point belongs to. The numbers are those of `labels/`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Class {
    /// Nothing that was looked for.
    #[default]
    None = 0,
    /// The ground, or a surface that objects stand on.
    Ground = 1,
    /// An object of any shape.
    Object = 2,
    /// A plane.
    Plane = 3,
    /// A cylinder.
    Cylinder = 4,
    /// A sphere.
    Sphere = 5,
    /// An object that moves.
    Moving = 6,
}

/// A point's class, and which of that class's instances it belongs to; 0 if to none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label {
    /// What it is.
    pub class: Class,
    /// Which it is.
    pub instance: u16,
}

impl Label {
    /// The label of instance number `number`, counted from 1. After 65,535 the numbers start again at 1.
    pub fn new(class: Class, number: usize) -> Self {
        Self { class, instance: number.checked_sub(1).map_or(0, |index| index % 0xffff + 1) as u16 }
    }

    /// The class in the low 16 bits, and the instance in the high 16.
    pub fn bits(self) -> u32 {
        self.class as u32 | u32::from(self.instance) << 16
    }
}

/// The labels of a scan. Where objects are tracked, an instance keeps its number from scan to scan.
#[derive(Message, Clone, Debug)]
pub struct Labelled {
    /// The scan's sensor.
    pub sensor: SensorId,
    /// The scan's stamp.
    pub stamp: Stamp,
    /// The scan.
    pub scan: Arc<Scan>,
    /// One for each of its valid points.
    pub labels: Arc<Vec<Label>>,
    /// The classes that the pipeline looked for.
    pub sought: Vec<Class>,
}

/// The points of a scan that odometry is to leave out, because they lie on something that moves. Later stages find
/// them in [`PosedScan::moving`](crate::sensing::PosedScan).
#[derive(Message, Clone, Debug)]
pub struct MovingPoints {
    /// The scan's sensor.
    pub sensor: SensorId,
    /// The scan's stamp.
    pub stamp: Stamp,
    /// One for each of its valid points.
    pub mask: Arc<Vec<bool>>,
}

/// Points of an earlier scan that have turned out to lie on something that moves. Motion takes a few
/// scans to show, so a map has to take these out again.
#[derive(Message, Clone, Debug)]
pub struct Vacated {
    /// The earlier scan's stamp.
    pub stamp: Stamp,
    /// The points, in `odom`.
    pub points: Arc<Vec<Point>>,
}

/// An object that is tracked from scan to scan.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Track {
    /// Counted from 1, and never used again.
    pub id: u32,
    /// When the box and the velocity hold.
    pub stamp: Stamp,
    /// The centre and axes of an upright box around what has been seen of it.
    pub odom_from_box: Pose,
    /// The box's full extent along each axis.
    pub size: Point,
    /// Metres a second, in `odom`.
    pub velocity: Point,
    /// Whether it has been seen to move.
    pub moving: bool,
    /// Whether the last scan showed it. If not, the box is a prediction.
    pub seen: bool,
}

impl Track {
    /// An object that is in view, and stands still.
    pub fn new(id: u32, stamp: Stamp, odom_from_box: Pose, size: Point) -> Self {
        Self { id, stamp, odom_from_box, size, velocity: Point::zeros(), moving: false, seen: true }
    }

    /// Where the box's centre will be in `odom`, if the velocity holds.
    pub fn centre_at(&self, stamp: Stamp) -> Point {
        crate::geometry::position(&self.odom_from_box) + self.velocity * stamp.seconds_since(self.stamp) as f32
    }
}

/// The confirmed tracks, as of the latest scan.
#[derive(Resource, Clone, Debug, Default)]
pub struct Tracks(pub Vec<Track>);

/// A command to a parallel gripper: approach in a straight line from `standoff_m` behind the pose, close, and lift.
///
/// The gripper's frame lies between its fingertips. It approaches along x and closes along y.
#[derive(Message, Clone, Copy, Debug, PartialEq)]
pub struct Grip {
    /// Where the gripper closes.
    pub base_from_gripper: Pose,
    /// The gap between the fingers on the way in.
    pub opening_m: f32,
    /// How far behind that pose it starts.
    pub standoff_m: f32,
}

impl Grip {
    /// The full extents of a finger, along the gripper's axes.
    pub const FINGER_M: [f32; 3] = [0.08, 0.008, 0.02];
    /// The full extents of the palm, which lies behind the fingers.
    pub const PALM_M: [f32; 3] = [0.06, 0.13, 0.05];

    /// The centre and full size of the left finger, the right finger and the palm, in the gripper's frame.
    pub fn boxes(opening_m: f32) -> [(Point, Point); 3] {
        let finger = Point::from(Self::FINGER_M);
        let palm = Point::from(Self::PALM_M);
        let at_side = |side: f32| (Point::new(-finger.x, side * (opening_m + finger.y), 0.0) / 2.0, finger);
        [at_side(1.0), at_side(-1.0), (Point::x() * -(finger.x + palm.x / 2.0), palm)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn instance_numbers_wrap_without_becoming_none() {
        let bits = [0, 1, 65_535, 65_536].map(|number| Label::new(Class::Moving, number).bits());
        assert_eq!(bits, [6, 0x1_0006, 0xffff_0006, 0x1_0006]);
    }
}
