//! All that the stages found in one scan, and the labels that follow from it.

use crate::outline::{convex_hull, tightest_heading};
use crate::view::{picked, subsampled};
use crate::{Plane, PlaneFrame, Shape, Staircase, TrackedObject};
use bevy_ecs::prelude::*;
use fossor_core::drawing::Cuboid;
use fossor_core::objects::{Class, Label};
use fossor_core::prelude::*;
use std::sync::Arc;

/// A cluster of points.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Object {
    /// Its points.
    pub members: Vec<u32>,
    /// An upright box around them, with x along its longer side.
    pub bounds: Cuboid,
}

impl Object {
    /// The object that some of a scan's points make.
    pub fn new(points: &[Point], members: Vec<u32>, up: &Point) -> Self {
        let level = PlaneFrame::new(Point::zeros(), *up);
        // A sample settles the heading, and all the points the size.
        let footprint =
            subsampled(&members, 96.max(members.len() / 32)).map(|member| level.project(&points[member as usize]));
        let heading = level.lift(&tightest_heading(&convex_hull(footprint)));
        Self { bounds: level.box_along(&heading, picked(points, &members)), members }
    }
}

/// What was found in a scan, in its sensor's frame. What the pipeline has no stage for is empty.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Segments {
    /// For each point, whether it is ground.
    pub ground: Vec<bool>,
    /// The surfaces that objects stand on.
    pub supports: Vec<Plane>,
    /// Clusters, and objects on supports.
    pub objects: Vec<Object>,
    /// For each object, which support it stands on.
    pub standing_on: Vec<Option<usize>>,
    /// Planes.
    pub planes: Vec<Plane>,
    /// Shapes: in the objects if the pipeline finds objects, or else in all that is not ground.
    pub shapes: Vec<Shape>,
    /// Staircases.
    pub staircases: Vec<Staircase>,
    /// Tracks, in `odom`.
    pub tracks: Vec<TrackedObject>,
}

/// The message that carries a scan's [`Segments`]. It is written in [`Step::Segment`].
#[derive(Message, Clone, Debug)]
#[non_exhaustive]
pub struct Segmented {
    /// The robot.
    pub robot: fossor_core::RobotId,
    /// The sensor.
    pub sensor: SensorId,
    /// The scan's stamp.
    pub stamp: Stamp,
    /// How many scans were segmented before it.
    pub frame: usize,
    /// The scan.
    pub scan: Arc<Scan>,
    /// What was found.
    pub segments: Arc<Segments>,
    /// One for each valid point.
    pub labels: Arc<Vec<Label>>,
}

impl Segments {
    /// Each object's instance in the labels. Under tracking that is its track's number, and objects
    /// without a track are numbered down from 65,535.
    pub fn instances(&self) -> Vec<u16> {
        let number = |object: usize| if self.tracks.is_empty() { object + 1 } else { 0xffff - object % 0xffff };
        let mut numbers: Vec<usize> = (0..self.objects.len()).map(number).collect();
        for tracked in &self.tracks {
            if let Some(object) = tracked.object {
                numbers[object] = tracked.track.id as usize;
            }
        }
        numbers.into_iter().map(|number| Label::new(Class::Object, number).instance).collect()
    }

    /// The label of each of a scan's `count` points. The more specific finding wins: a shape over an
    /// object, which keeps its instance, an object over ground, and ground over a plane.
    pub fn labels(&self, count: usize) -> Vec<Label> {
        let mut labels = vec![Label::default(); count];
        let paint = |labels: &mut [Label], members: &[u32], label| {
            for &member in members {
                labels[member as usize] = label;
            }
        };
        for (number, plane) in (1..).zip(&self.planes) {
            paint(&mut labels, &plane.members, Label::new(Class::Plane, number));
        }
        for (label, _) in labels.iter_mut().zip(&self.ground).filter(|(_, is_ground)| **is_ground) {
            *label = Label::new(Class::Ground, 0);
        }
        for support in &self.supports {
            paint(&mut labels, &support.members, Label::new(Class::Ground, 0));
        }
        for (object, instance) in self.objects.iter().zip(self.instances()) {
            paint(&mut labels, &object.members, Label { class: Class::Object, instance });
        }
        for (number, shape) in (self.planes.len() + 1..).zip(&self.shapes) {
            let class = shape.primitive.class();
            for label in shape.members.iter().map(|&member| member as usize) {
                labels[label] = match labels[label] {
                    Label { class: Class::Object, instance } => Label { class, instance },
                    known if known.class == class => known,
                    _ => Label::new(class, number),
                };
            }
        }
        labels
    }
}
