//! The `shapes` stage: planes, cylinders and spheres.

mod primitive;
mod ransac;
mod regions;
#[cfg(test)]
mod tests;

pub use primitive::Primitive;
pub use ransac::Ransac;
pub use regions::Regions;

use crate::View;
use crate::surface::{Surface, check_noise};
use crate::view::{picked, subsampled};
use bevy_app::App;
use fossor_core::prelude::*;

/// A method of the `shapes` stage.
pub trait Shapes: Send + Sync + 'static {
    /// The shapes, largest first. If `among` is given, it says for each point whether to look at it.
    fn find(&mut self, view: &View, among: Option<&[bool]>) -> Result<Vec<Shape>>;
}

impl Stage for dyn Shapes {
    const NAME: &'static str = "shapes";
}

/// A part of a scan that a primitive explains.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Shape {
    /// Its kind and measures. A cylinder's centre is the middle of what was seen of its axis.
    pub primitive: Primitive,
    /// Its points.
    pub members: Vec<u32>,
    /// Their root mean square distance from it.
    pub rms_m: f32,
    /// How much of a cylinder's axis was seen; zero for the others.
    pub length_m: f32,
}

impl Shape {
    /// A primitive, refitted to its points.
    pub fn new(primitive: Primitive, points: &[Point], members: Vec<u32>) -> Self {
        let sample: Vec<Point> = subsampled(&members, 2000).map(|member| points[member as usize]).collect();
        let mut primitive = primitive.refined(&sample);
        let mut length_m = 0.0;
        if let Primitive::Cylinder { centre, axis, .. } = &mut primitive {
            let along = picked(points, &members).map(|point| axis.dot(&(point - *centre)));
            let (low, high) = along.fold((f32::MAX, f32::MIN), |(low, high), at| (low.min(at), high.max(at)));
            *centre += *axis * (low + high) / 2.0;
            length_m = high - low;
        }
        let squares = sample.iter().map(|point| primitive.distance(point).powi(2)).sum::<f32>();
        Self { primitive, rms_m: (squares / sample.len().max(1) as f32).sqrt(), members, length_m }
    }
}

/// For each node, whether it has a normal and most of its points are to be looked at.
fn open_nodes(surface: &Surface, among: Option<&[bool]>) -> Vec<bool> {
    let mut votes = vec![0; surface.nodes.len()];
    for (&node, &is_wanted) in surface.node_of.iter().zip(among.unwrap_or(&[])) {
        votes[node as usize] += if is_wanted { 1 } else { -1 };
    }
    surface.nodes.iter().zip(votes).map(|(node, votes)| node.normal != Point::zeros() && votes >= 0).collect()
}

/// Turns primitives and their nodes into shapes of at least `min_points` points.
fn complete(
    view: &View,
    surface: &Surface,
    found: &[(Primitive, Vec<u32>)],
    among: Option<&[bool]>,
    min_points: usize,
) -> Vec<Shape> {
    let owners = surface.owners(found.iter().map(|(_, nodes)| nodes.as_slice()));
    let members = surface.members(view.points(), owners, found.len(), |shape, point| found[shape].0.distance(point));
    let shape = |((primitive, _), mut members): (&(Primitive, _), Vec<u32>)| {
        members.retain(|&point| among.is_none_or(|among| among[point as usize]));
        (members.len() >= min_points).then(|| Shape::new(*primitive, view.points(), members))
    };
    let mut shapes: Vec<Shape> = found.iter().zip(members).filter_map(shape).collect();
    shapes.sort_by_key(|shape| std::cmp::Reverse(shape.members.len()));
    shapes
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Shapes>(&[Capability::SCANS_3D], &[])
        .register_method::<dyn Shapes, Regions>(
            Method::new("regions", "Grows smooth regions, and fits a plane or else a cylinder or sphere to each."),
            |method, _| check_noise(method.noise).and(Ok(Box::new(method))),
        )
        .register_method::<dyn Shapes, Ransac>(
            Method::new("ransac", "Efficient RANSAC: local samples, lazy scores and connected inliers."),
            |method, _| check_noise(method.noise).and(Ok(Box::new(method))),
        );
}
