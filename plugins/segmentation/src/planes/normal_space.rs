//! Planes by clustering in the space of normals, and then by distance from the sensor (Holz, 2016).
//!
//! The thesis merges neighbouring cells and bins, which chains across a rounded crease or a pile of
//! boxes. We take peaks instead, the highest first, each with what lies around it. Distances come from
//! the refitted plane, because a normal that is 1° off spreads a floor over many bins.

use super::{Outline, Plane, Planes, complete};
use crate::surface::{Normals, Surface, noise_of};
use crate::view::subsampled;
use crate::{PlaneFrame, View};
use fossor_core::geometry::{DepthNoise, Voxel};
use fossor_core::prelude::*;
use std::collections::BTreeMap;

/// The maximum number of planes of one direction.
const MAX_PARALLEL: usize = 32;

settings! {
    /// Settings of `normal-space`.
    pub struct NormalSpace {
        /// The side of a cell in the space of unit normals.
        cell: f32 = 0.1, 0.01..=1.0;
        /// The width of a bin of distances from the sensor, as a fraction of the distance.
        bin_share: f32 = 0.02, 0.001..=1000.0;
        /// The sensor's noise. Without one, `Holz` for a camera and `Constant(0.015)` for a lidar.
        noise: Option<DepthNoise> = None;
        /// The pixels along a side of the blocks that are averaged. Without a number, enough to leave 160 × 120.
        step: Option<usize> = None, 1.0..=64.0;
        /// The minimum number of points of a plane.
        min_points: usize = 200, 3.0..=1e7;
        /// `Concave` or `Convex`.
        outline: Outline = Outline::Concave;
    }
}

impl NormalSpace {
    /// The nodes of each plane.
    pub(crate) fn regions(&self, surface: &Surface) -> Vec<Vec<u32>> {
        let mut cells = BTreeMap::<Voxel, Vec<u32>>::new();
        for node in surface.usable() {
            cells.entry(Voxel::of(&surface[node].normal, 1.0 / self.cell)).or_default().push(node);
        }
        let mut peaks: Vec<&Vec<u32>> = cells.values().collect();
        peaks.sort_by_key(|nodes| std::cmp::Reverse(nodes.len()));

        let mean = |nodes: &[u32]| nodes.iter().map(|&node| surface[node].normal).sum::<Point>().normalize();
        let mut free = surface.usable().collect::<Vec<u32>>();
        let mut regions = Vec::new();
        let mut taken = vec![false; surface.nodes.len()];
        let mut visited: Vec<Point> = Vec::new();
        for peak in peaks {
            let left: Vec<u32> = peak.iter().copied().filter(|&node| !taken[node as usize]).collect();
            let is_new = |normal: Point| visited.iter().all(|other| (other - normal).norm() > 1.5 * self.cell);
            if 4 * surface.weight(&left) < self.min_points || left.is_empty() || !is_new(mean(&left)) {
                continue;
            }
            let around = |normal: Point, cells: f32| -> Vec<u32> {
                free.iter()
                    .copied()
                    .filter(|&node| (surface[node].normal - normal).norm() < cells * self.cell)
                    .collect()
            };
            let normal = mean(&[around(mean(&left), 1.5), left].concat());
            visited.push(normal);
            for region in self.by_distance(surface, around(normal, 2.5), normal) {
                for &node in &region {
                    taken[node as usize] = true;
                }
                regions.push(region);
            }
            free.retain(|&node| !taken[node as usize]);
        }
        regions
    }

    fn by_distance(&self, surface: &Surface, mut nodes: Vec<u32>, normal: Point) -> Vec<Vec<u32>> {
        let bin =
            |node: u32| (normal.dot(&-surface[node].point).max(1e-3).ln() / self.bin_share.ln_1p()).round() as i32;
        let mut planes = Vec::new();
        for _ in 0..MAX_PARALLEL {
            let mut bins = BTreeMap::<i32, Vec<u32>>::new();
            for &node in &nodes {
                bins.entry(bin(node)).or_default().push(node);
            }
            let Some(peak) = bins.into_values().max_by_key(Vec::len) else { break };
            if 4 * surface.weight(&peak) < self.min_points {
                break;
            }
            let mut region = peak.clone();
            for _ in 0..3 {
                let centre = surface.points(&region).sum::<Point>() / region.len().max(1) as f32;
                let fitted =
                    PlaneFrame::fit(surface.points(&region)).map(|it| it.0).filter(|it| it.normal.dot(&normal) > 0.98);
                let frame = fitted.unwrap_or(PlaneFrame::new(centre, normal));
                let half_bin = 0.5 * self.bin_share * frame.height(&Point::zeros());
                let fits =
                    |node: &u32| frame.height(&surface[*node].point).abs() < half_bin.max(1.5 * surface[*node].sigma);
                region = nodes.iter().copied().filter(fits).collect();
            }
            nodes.retain(|node| region.binary_search(node).is_err() && peak.binary_search(node).is_err());
            // The blurred normals along a crease agree too, but make only a line.
            let is_inner =
                |node: &&u32| surface.links(**node).filter(|it| region.binary_search(it).is_ok()).count() >= 5;
            let is_broad =
                3 * subsampled(&region, 60).filter(|node| is_inner(&node)).count() >= subsampled(&region, 60).len();
            if is_broad && surface.weight(&region) >= self.min_points {
                planes.push(region);
            }
        }
        planes
    }
}

impl Planes for NormalSpace {
    fn find(&mut self, view: &View) -> Result<Vec<Plane>> {
        let surface = Surface::new(view, self.step, noise_of(self.noise, view), Normals::Integral);
        Ok(complete(view, &surface, self.regions(&surface), self.min_points, self.outline))
    }
}
