//! A shape, with its place and its look.

use super::{Color, Cuboid, Grid, Points, Shape};
use crate::sensing::SensorId;
use crate::{Cloud, KeyframeId, Mesh, Point, Pose, RobotId};
use std::sync::Arc;

/// The frame that a drawing moves with. Each is at its estimated pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Anchor {
    /// The map, which overlays the world.
    Map,
    /// The `odom` frame of a robot.
    Odom(RobotId),
    /// The base of a robot.
    Base(RobotId),
    /// A sensor.
    Sensor(SensorId),
    /// A keyframe.
    Keyframe(KeyframeId),
}

impl From<RobotId> for Anchor {
    fn from(robot: RobotId) -> Self {
        Self::Base(robot)
    }
}

impl From<SensorId> for Anchor {
    fn from(sensor: SensorId) -> Self {
        Self::Sensor(sensor)
    }
}

impl From<KeyframeId> for Anchor {
    fn from(keyframe: KeyframeId) -> Self {
        Self::Keyframe(keyframe)
    }
}

/// One part of a layer. It starts in the map's frame, in the viewer's own colours.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Drawing {
    /// What is drawn.
    pub shape: Shape,
    /// What it moves with.
    pub anchor: Anchor,
    /// Where it stands on its anchor.
    pub anchor_from_shape: Pose,
    /// One colour for all of it. Without one, points are coloured by an attribute or by height.
    pub color: Option<Color>,
    /// The width of its dots or lines on the screen.
    pub width_px: f32,
    /// Whether its layer starts switched off.
    pub hidden: bool,
}

impl Drawing {
    fn new(shape: Shape) -> Self {
        let anchor_from_shape = Pose::identity();
        Self { shape, anchor: Anchor::Map, anchor_from_shape, color: None, width_px: 2.0, hidden: false }
    }

    /// Bare points.
    pub fn points(positions: Vec<Point>) -> Self {
        Self::new(Shape::Points(Points { positions, ..Points::default() }))
    }

    /// A cloud, with its intensities and colours.
    pub fn cloud(cloud: Cloud) -> Self {
        let Cloud { origin, points, intensities, colors, .. } = cloud;
        Self::points(points).intensities(intensities).colors(colors).at(origin.into())
    }

    /// One line through all the points.
    pub fn path(points: Vec<Point>) -> Self {
        Self::lines(vec![points])
    }

    /// One line through each list of points.
    pub fn lines(strips: Vec<Vec<Point>>) -> Self {
        Self::new(Shape::Lines(strips))
    }

    /// The edges of boxes.
    pub fn boxes(boxes: Vec<Cuboid>) -> Self {
        Self::new(Shape::Boxes(boxes))
    }

    /// A surface. With the roof cut away it is seen from the air only, so that rooms lie open.
    pub fn mesh(mesh: impl Into<Arc<Mesh>>) -> Self {
        Self::new(Shape::Mesh(mesh.into(), Vec::new()))
    }

    /// Level squares of side `cell_m`: each one's centre, and its class as an index into `legend`.
    pub fn grid(cell_m: f32, legend: &'static [(&'static str, Color)], cells: Vec<(Point, u8)>) -> Self {
        Self::new(Shape::Grid(Grid { cell_m, legend, cells }))
    }

    /// Attaches it to a keyframe, a robot or a sensor. Its coordinates are then in that frame.
    pub fn on(self, anchor: impl Into<Anchor>) -> Self {
        Self { anchor: anchor.into(), ..self }
    }

    /// Attaches it to the `odom` frame of a robot.
    pub fn in_odom(self, robot: RobotId) -> Self {
        Self { anchor: Anchor::Odom(robot), ..self }
    }

    /// Moves it within its anchor's frame.
    pub fn at(self, pose: Pose) -> Self {
        Self { anchor_from_shape: pose * self.anchor_from_shape, ..self }
    }

    /// Gives all of it one colour.
    pub fn color(self, color: Color) -> Self {
        Self { color: Some(color), ..self }
    }

    /// Sets the width of its dots or lines.
    pub fn width(self, width_px: f32) -> Self {
        Self { width_px, ..self }
    }

    /// Leaves its layer switched off until the user asks for it.
    pub fn hidden(self) -> Self {
        Self { hidden: true, ..self }
    }

    /// Gives each point or mesh vertex a colour.
    pub fn colors(mut self, colors: Vec<[u8; 3]>) -> Self {
        if let Shape::Points(Points { colors: slot, .. }) | Shape::Mesh(_, slot) = &mut self.shape {
            *slot = colors;
        }
        self
    }

    /// Gives each point an intensity, or any other number.
    pub fn intensities(mut self, intensities: Vec<f32>) -> Self {
        if let Shape::Points(points) = &mut self.shape {
            points.intensities = intensities;
        }
        self
    }

    /// States how far apart the points of a downsampled surface are.
    pub fn spacing(mut self, spacing_m: f32) -> Self {
        if let Shape::Points(points) = &mut self.shape {
            points.spacing_m = Some(spacing_m);
        }
        self
    }

    /// Gives each point a label.
    pub fn labels(mut self, labels: Vec<u32>) -> Self {
        if let Shape::Points(points) = &mut self.shape {
            points.labels = labels;
        }
        self
    }
}
