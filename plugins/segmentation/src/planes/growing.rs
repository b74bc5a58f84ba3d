//! Planes by region growing over an approximate mesh (Holz, 2016).
//!
//! One flood serves two models of a region: running means of its points and normals, or its
//! least-squares plane. We depart from the thesis in three ways. Seeds are taken flattest first, so that
//! no region starts on a crease. The fitted model also refuses normals over 45° off, or it runs in a
//! thin band across every surface that meets its plane. And neighbours that turn out to share a plane are joined.

use super::{Outline, Plane, Planes, complete};
use crate::neighbours::group_by_set;
use crate::surface::{NONE, Node, Normals, Surface, noise_of};
use crate::{PlaneFrame, View};
use fossor_core::geometry::UnionFind;
use fossor_core::geometry::{DepthNoise, Moments, flood};
use fossor_core::prelude::*;
use std::collections::BTreeSet;

settings! {
    /// Settings of `approximate`.
    pub struct Approximate {
        /// How far a normal may be from the region's.
        max_angle_deg: f32 = 20.0, 0.1..=90.0;
        /// How far a smoothed point may be from the region's plane, in standard deviations of a raw one.
        max_sigmas: f32 = 1.5, 0.01..=100.0;
        /// The sensor's noise. Without one, `Holz` for a camera and `Constant(0.015)` for a lidar.
        noise: Option<DepthNoise> = None;
        /// The pixels along a side of the blocks that are averaged. Without a number, enough to leave 160 × 120.
        step: Option<usize> = None, 1.0..=64.0;
        /// The rings of the mesh that smoothing reaches over.
        smoothing: usize = 1, 0.0..=5.0;
        /// The minimum number of points of a plane.
        min_points: usize = 200, 3.0..=1e7;
        /// `Concave` or `Convex`.
        outline: Outline = Outline::Concave;
    }
}

settings! {
    /// Settings of `probabilistic`.
    pub struct Probabilistic {
        /// How far a smoothed point may be from the region's plane, in standard deviations of a raw one.
        max_sigmas: f32 = 1.0, 0.01..=100.0;
        /// The sensor's noise. Without one, `Holz` for a camera and `Constant(0.015)` for a lidar.
        noise: Option<DepthNoise> = None;
        /// The pixels along a side of the blocks that are averaged. Without a number, enough to leave 160 × 120.
        step: Option<usize> = None, 1.0..=64.0;
        /// The rings of the mesh that smoothing reaches over.
        smoothing: usize = 1, 0.0..=5.0;
        /// The minimum number of points of a plane.
        min_points: usize = 200, 3.0..=1e7;
        /// `Concave` or `Convex`.
        outline: Outline = Outline::Concave;
    }
}

/// Grows a region from each free seed, with the model that `start` makes for it. The model is asked
/// about each node on the border, and takes in those that it accepts.
fn grow<M: FnMut(&Node) -> bool>(surface: &Surface, min_points: usize, start: impl Fn(Node) -> M) -> Vec<Vec<u32>> {
    let mut taken = vec![false; surface.nodes.len()];
    let mut tried = vec![false; surface.nodes.len()];
    let mut regions = Vec::new();
    for seed in surface.seeds() {
        if tried[seed as usize] {
            continue;
        }
        let mut admits = start(surface[seed]);
        let claim = |node: u32| {
            let is_new = !taken[node as usize] && admits(&surface[node]);
            taken[node as usize] |= is_new;
            is_new
        };
        let region = flood([seed], |node| surface.links(node), claim);
        // The nodes of a region that stays too small are free for later ones.
        let is_kept = region.len() >= 5 && 2 * surface.weight(&region) >= min_points;
        for &node in &region {
            tried[node as usize] = true;
            taken[node as usize] = is_kept;
        }
        if is_kept {
            regions.push(region);
        }
    }
    joined(surface, regions)
}

/// Joins each region to larger neighbours in whose plane it lies.
fn joined(surface: &Surface, mut regions: Vec<Vec<u32>>) -> Vec<Vec<u32>> {
    regions.sort_by_key(|region| std::cmp::Reverse(region.len()));
    let owners = surface.owners(regions.iter().map(Vec::as_slice));
    let mut pairs = BTreeSet::new();
    for (node, &owner) in (0..).zip(&owners).filter(|(_, owner)| **owner != NONE) {
        pairs.extend(surface.links(node).map(|other| (owners[other as usize], owner)).filter(|pair| pair.0 < pair.1));
    }
    let frames: Vec<Option<PlaneFrame>> =
        regions.iter().map(|nodes| PlaneFrame::fit(surface.points(nodes)).map(|it| it.0)).collect();
    let mut sets = UnionFind::new(regions.len());
    for (large, small) in pairs {
        let large = sets.find(large as usize);
        let small = small as usize;
        let Some(frame) = frames[large] else { continue };
        let Some(own) = frames[small] else { continue };
        let nodes = &regions[small];
        let squared_residuals =
            nodes.iter().map(|&node| (frame.height(&surface[node].point) / surface[node].sigma).powi(2));
        // The normal of a tiny region is no more than noise.
        let is_aligned = frame.normal.dot(&own.normal) > 0.9 || 50 * nodes.len() < regions[large].len();
        if sets.find(small) == small && is_aligned && squared_residuals.sum::<f32>() < nodes.len() as f32 {
            sets.union(large, small);
        }
    }
    group_by_set(sets, (0..).zip(owners.iter().copied()).filter(|(_, owner)| *owner != NONE), 1)
}

impl Planes for Approximate {
    fn find(&mut self, view: &View) -> Result<Vec<Plane>> {
        let surface = Surface::new(view, self.step, noise_of(self.noise, view), Normals::Mesh(self.smoothing));
        let min_cosine = self.max_angle_deg.to_radians().cos();
        let sigmas = self.max_sigmas;
        let regions = grow(&surface, self.min_points, |seed| {
            let mut centre = seed.point;
            let mut normals = Point::zeros();
            let mut normal = seed.normal;
            let mut count = 0.0;
            move |node: &Node| {
                let fits = normal.dot(&node.normal) >= min_cosine
                    && normal.dot(&(node.point - centre)).abs() <= sigmas * node.sigma;
                if fits {
                    count += 1.0;
                    normals += node.normal;
                    centre = centre.lerp(&node.point, 1.0 / count);
                    normal = normals.normalize();
                }
                fits
            }
        });
        Ok(complete(view, &surface, regions, self.min_points, self.outline))
    }
}

impl Planes for Probabilistic {
    fn find(&mut self, view: &View) -> Result<Vec<Plane>> {
        let surface = Surface::new(view, self.step, noise_of(self.noise, view), Normals::Mesh(self.smoothing));
        let sigmas = self.max_sigmas;
        let regions = grow(&surface, self.min_points, |seed| {
            let mut moments = Moments::default();
            let mut variances = 0.0;
            let mut centre = seed.point;
            let mut normal = seed.normal;
            move |node: &Node| {
                if normal.dot(&node.normal).abs() < 0.707
                    || normal.dot(&(node.point - centre)).abs() > sigmas * node.sigma
                {
                    return false;
                }
                let mut extended = moments;
                let allowed = variances + (0.4 * sigmas * node.sigma).powi(2);
                extended.add(&(node.point - seed.point));
                if extended.count() > 8.0
                    && let Some(fit) = extended.fit_plane()
                {
                    if fit.variances[0] * extended.count() > allowed {
                        return false;
                    }
                    centre = fit.centre + seed.point;
                    normal = fit.normal;
                }
                moments = extended;
                variances = allowed;
                true
            }
        });
        Ok(complete(view, &surface, regions, self.min_points, self.outline))
    }
}
