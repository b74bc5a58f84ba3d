//! The `planes` stage: every flat surface of a scan, with its outline.

mod growing;
mod normal_space;
#[cfg(test)]
mod tests;

pub use growing::{Approximate, Probabilistic};
pub use normal_space::NormalSpace;

use crate::outline::{PlanePoint, convex_hull, outlines};
use crate::surface::{Surface, check_noise};
use crate::view::subsampled;
use crate::{PlaneFrame, View};
use bevy_app::App;
use fossor_core::prelude::*;
use fossor_core::quantile;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// What a `planes` stage gives.
pub(crate) const PLANES: Capability = Capability("a `planes` stage");

/// A method of the `planes` stage.
pub trait Planes: Send + Sync + 'static {
    /// The planes, largest first.
    fn find(&mut self, view: &View) -> Result<Vec<Plane>>;
}

impl Stage for dyn Planes {
    const NAME: &'static str = "planes";
}

/// The kind of polygon round a plane's points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outline {
    /// One that follows concavities, for each connected part.
    Concave,
    /// The convex hull.
    Convex,
}

/// A flat part of a scan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plane {
    /// Where it lies. The normal faces the sensor.
    pub frame: PlaneFrame,
    /// Its points.
    pub members: Vec<u32>,
    /// Their root mean square distance from it.
    pub rms_m: f32,
    /// The standard deviation of its normal about the less certain axis, in radians, if errors are independent.
    pub tilt_sigma: f32,
    /// Its outlines, anticlockwise as seen from the sensor.
    pub polygons: Vec<Vec<Point>>,
}

impl Plane {
    /// The least-squares plane of some of a scan's points, without an outline.
    pub fn fit(points: &[Point], members: Vec<u32>) -> Option<Self> {
        let sample = subsampled(&members, 5000).map(|member| points[member as usize]);
        let (frame, [across, narrow, _]) = PlaneFrame::fit(sample.clone())?;
        let tilt_sigma = (across / (narrow * sample.count() as f32)).sqrt();
        Some(Self { frame, members, rms_m: across.sqrt(), tilt_sigma, polygons: Vec::new() })
    }

    /// The area inside its outlines.
    pub fn area_m2(&self) -> f32 {
        self.polygons.iter().map(|polygon| crate::outline::area(&self.projected(polygon))).sum()
    }

    /// Its outlines, filled with triangles.
    #[cfg(test)]
    fn mesh(&self) -> Mesh {
        let mut mesh = Mesh::default();
        for polygon in &self.polygons {
            let first = mesh.vertices.len() as u32;
            let triangles = crate::outline::triangulate(&self.projected(polygon));
            mesh.triangles.extend(triangles.iter().map(|it| it.map(|corner| first + corner)));
            mesh.vertices.extend(polygon);
        }
        mesh
    }

    fn projected(&self, polygon: &[Point]) -> Vec<PlanePoint> {
        polygon.iter().map(|corner| self.frame.project(corner)).collect()
    }

    fn outlined(mut self, surface: &Surface, nodes: &[u32], kind: Outline) -> Self {
        let projected: Vec<PlanePoint> = surface.points(nodes).map(|point| self.frame.project(&point)).collect();
        let longest_link = |&node: &u32| {
            surface.links(node).map(|other| (surface[other].point - surface[node].point).norm()).fold(0.0, f32::max)
        };
        let spacing = || quantile(nodes.iter().step_by((nodes.len() / 200) | 1).map(longest_link), 0.95).unwrap_or(0.0);
        let mut found = if kind == Outline::Concave { outlines(&projected, 1.2 * spacing()) } else { Vec::new() };
        if found.is_empty() {
            found.push(convex_hull(projected));
        }
        self.polygons =
            found.iter().map(|polygon| polygon.iter().map(|corner| self.frame.lift(corner)).collect()).collect();
        self
    }
}

/// Turns regions of nodes into planes of at least `min_points` points.
fn complete(view: &View, surface: &Surface, regions: Vec<Vec<u32>>, min_points: usize, outline: Outline) -> Vec<Plane> {
    let fitted = |nodes: Vec<u32>| {
        // A strip that is hardly wider than the noise is a blurred edge.
        let (frame, [_, narrow, _]) = PlaneFrame::fit(surface.points(&nodes))?;
        (narrow.sqrt() > 0.7 * surface[nodes[0]].sigma).then_some((frame, nodes))
    };
    let (frames, regions): (Vec<PlaneFrame>, Vec<Vec<u32>>) = regions.into_iter().filter_map(fitted).unzip();
    let owners = surface.owners(regions.iter().map(Vec::as_slice));
    let members = surface.members(view.points(), owners, frames.len(), |region, point| frames[region].height(point));
    let plane = |members: Vec<u32>| {
        let mut is_listed = vec![false; surface.nodes.len()];
        let nodes = members.iter().map(|&point| surface.node_of[point as usize]);
        let mut nodes: Vec<u32> =
            nodes.filter(|&node| !std::mem::replace(&mut is_listed[node as usize], true)).collect();
        let plane = Plane::fit(view.points(), members)?;

        nodes.retain(|&node| plane.frame.height(&surface[node].point).abs() < 3.0 * surface[node].sigma);
        Some(plane.outlined(surface, &nodes, outline))
    };
    let mut planes: Vec<Plane> =
        members.into_par_iter().filter(|it| it.len() >= min_points).filter_map(plane).collect();
    planes.sort_by_key(|plane| std::cmp::Reverse(plane.members.len()));
    planes
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Planes>(&[Capability::SCANS_3D], &[PLANES])
        .register_method::<dyn Planes, Approximate>(
            Method::new("approximate", "Grows regions over a smoothed mesh, by their mean point and mean normal."),
            |method, _| check_noise(method.noise).and(Ok(Box::new(method))),
        )
        .register_method::<dyn Planes, Probabilistic>(
            Method::new("probabilistic", "Grows regions over a smoothed mesh, fitting each one's plane as it goes."),
            |method, _| check_noise(method.noise).and(Ok(Box::new(method))),
        )
        .register_method::<dyn Planes, NormalSpace>(
            Method::new("normal-space", "Groups points by normal and then by distance, connected or not."),
            |method, _| check_noise(method.noise).and(Ok(Box::new(method))),
        );
}
