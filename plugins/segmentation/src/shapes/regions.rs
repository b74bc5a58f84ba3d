//! Shapes from smooth regions (Holz, 2016).
//!
//! A region spreads while neighbouring normals agree, so it goes round a pillar but stops at a crease.
//! Most regions are planes, which one fit shows. Only the others are searched by RANSAC, and that search
//! may find several shapes, since noise lets a region leak over a crease now and then.

use super::{Primitive, Ransac, Shape, Shapes, complete, open_nodes};
use crate::neighbours::group_by_set;
use crate::surface::{Normals, Surface, noise_of};
use crate::{PlaneFrame, View};
use fossor_core::geometry::DepthNoise;
use fossor_core::geometry::UnionFind;
use fossor_core::prelude::*;
use rayon::prelude::*;

/// A region is a plane if at least this fraction of its nodes are inliers of one.
const MIN_PLANE_INLIER_FRACTION: f32 = 0.9;

settings! {
    /// Settings of `regions`.
    pub struct Regions {
        /// How far the normals of two neighbours may differ.
        max_bend_deg: f32 = 14.0, 0.1..=90.0;
        /// How far a smoothed point may be from a shape, in standard deviations of a raw one.
        max_sigmas: f32 = 0.8, 0.01..=100.0;
        /// The largest cylinder or sphere. Beyond some size, any plane is one.
        max_radius_m: f32 = 0.5, 0.001..=1000.0;
        /// The sensor's noise. Without one, `Holz` for a camera and `Constant(0.015)` for a lidar.
        noise: Option<DepthNoise> = None;
        /// The pixels along a side of the blocks that are averaged. Without a number, enough to leave 160 × 120.
        step: Option<usize> = None, 1.0..=64.0;
        /// The minimum number of points of a shape.
        min_points: usize = 300, 3.0..=1e7;
    }
}

/// Joins the parts of a cylinder or sphere that something in front divides, or that are its two sides.
fn merged(found: Vec<(Primitive, Vec<u32>)>, surface: &Surface) -> Vec<(Primitive, Vec<u32>)> {
    let middle = |nodes: &[u32]| surface.points(nodes).sum::<Point>() / nodes.len() as f32;
    let mut kept: Vec<(Primitive, Vec<u32>)> = Vec::new();
    for (primitive, nodes) in found {
        let here = middle(&nodes);
        let radius = primitive.radius().unwrap_or(0.0);
        let reach = |other: &[u32]| surface.points(other).any(|point| (point - here).norm() < 4.0 * radius);
        match kept.iter_mut().find(|(other, held)| other.coincides(&primitive) && reach(held)) {
            Some((_, held)) => held.extend(nodes),
            None => kept.push((primitive, nodes)),
        }
    }
    kept
}

impl Shapes for Regions {
    fn find(&mut self, view: &View, among: Option<&[bool]>) -> Result<Vec<Shape>> {
        let surface = Surface::new(view, self.step, noise_of(self.noise, view), Normals::Mesh(1));
        let open = open_nodes(&surface, among);
        let min_cosine = self.max_bend_deg.to_radians().cos();
        let nodes = (0..).zip(&open).filter(|(_, is_open)| **is_open).map(|(node, _)| (node, node));
        let mut sets = UnionFind::new(open.len());
        for (node, _) in nodes.clone() {
            let is_smooth =
                |&other: &u32| open[other as usize] && surface[node].normal.dot(&surface[other].normal) >= min_cosine;
            for other in surface.links(node).filter(is_smooth) {
                sets.union(node as usize, other as usize);
            }
        }
        let Self { max_sigmas, max_radius_m, min_points, .. } = *self;
        let search = Ransac { max_sigmas, max_radius_m, min_points, ..Ransac::default() };
        let shapes = |region: Vec<u32>| {
            let plane = PlaneFrame::fit(surface.points(&region)).map(|(frame, _)| Primitive::Plane(frame));
            let explained = |plane: &Primitive| {
                region.iter().filter(|&&node| plane.is_inlier(&surface[node], max_sigmas, 0.9)).count()
            };
            match plane.filter(|plane| explained(plane) as f32 >= MIN_PLANE_INLIER_FRACTION * region.len() as f32) {
                Some(plane) => vec![(plane, region)],
                None => search.extract(&surface, region),
            }
        };
        let regions =
            group_by_set(sets, nodes, 8).into_par_iter().filter(|region| 2 * surface.weight(region) >= min_points);
        Ok(complete(view, &surface, &merged(regions.flat_map_iter(shapes).collect(), &surface), among, min_points))
    }
}
