//! A mesh as evenly spread patches, with a search for the nearest.

use fossor_core::geometry::{KdTree, Voxel};
use fossor_core::prelude::*;
use fossor_registration::align::{Association, Moved, Plane};
use rustc_hash::FxHashMap;

/// Spacings are at least this, and leave about this many patches at most.
const MIN_SPACING_M: f32 = 0.03;
const MAX_PATCHES: f32 = 2e6;
/// A mesh with longer edges was modelled, not scanned, and its edges say nothing of its accuracy.
const SCANNED_EDGE_M: f32 = 0.4;

pub(super) struct SurfaceSamples {
    pub points: Vec<Point>,
    pub normals: Vec<Point>,
    pub areas: Vec<f32>,
    pub tree: KdTree,
}

/// How far a point lies from the plane of a patch.
#[derive(Clone, Copy)]
pub(super) struct SignedDistance {
    pub patch: usize,
    /// Positive in free space.
    pub distance_m: f32,
}

/// The spacing that matches a mesh's resolution.
pub(super) fn spacing_m(mesh: &Mesh) -> f32 {
    let area = mesh.area_m2();
    let edge_m = (2.5 * area as f32 / mesh.triangles.len().max(1) as f32).sqrt();
    let own_m = if edge_m < SCANNED_EDGE_M { edge_m } else { 0.0 };
    own_m.max(MIN_SPACING_M).max((area as f32 / MAX_PATCHES).sqrt())
}

impl SurfaceSamples {
    pub fn of(mesh: &Mesh, pose: &Pose, spacing_m: f32) -> Self {
        let mut slots = FxHashMap::<Voxel, usize>::default();
        let mut sums = Vec::<(Point, Point, f32)>::new();
        let pose = pose.cast::<f32>();
        mesh.visit_patches(0.7 * spacing_m, |point, normal| {
            let point = pose.rotation * point + pose.translation.vector;
            let normal = pose.rotation * normal;
            let slot = *slots.entry(Voxel::of(&point, spacing_m.recip())).or_insert(sums.len());
            sums.resize(sums.len().max(slot + 1), Default::default());
            let (mean, direction, area) = &mut sums[slot];
            *direction += normal;
            *area += normal.norm();
            *mean += (point - *mean) * (normal.norm() / *area);
        });
        // The two sides of something thin cancel.
        sums.retain(|(_, direction, area)| direction.norm() > 0.5 * area);
        let (points, normals, areas): (Vec<_>, _, _) =
            sums.into_iter().map(|(mean, direction, area)| (mean, direction.normalize(), area)).collect();
        Self { tree: KdTree::new(&points), points, normals, areas }
    }

    /// Whether the surface runs on flat all round a patch.
    pub fn is_unbroken(&self, patch: usize, radius_m: f32) -> bool {
        let mut near = Vec::new();
        self.tree.within(&self.points[patch], radius_m, &mut near);
        let level =
            near.iter().map(|it| self.areas[it.index] * self.normals[it.index].dot(&self.normals[patch]).max(0.0));
        level.sum::<f32>() > 0.9 * std::f32::consts::PI * radius_m * radius_m
    }

    /// The nearest patch within `max_m`, if there is one.
    pub fn nearest(&self, point: &Point, max_m: f32) -> Option<SignedDistance> {
        let index = self.tree.nearest(point, max_m)?.index;
        Some(SignedDistance { patch: index, distance_m: self.normals[index].dot(&(point - self.points[index])) })
    }
}

/// Associates each point with the nearest patch.
pub(super) struct NearestPatch<'a> {
    pub samples: &'a SurfaceSamples,
    pub gate_m: f32,
    /// The standard deviation of a residual.
    pub sigma_m: f32,
}

impl Association for NearestPatch<'_> {
    type Partner = Plane;

    fn partner(&self, moved: &Moved) -> Option<Plane> {
        let &Self { samples, gate_m, sigma_m } = self;
        let index = samples.tree.nearest(&moved.point, gate_m)?.index;
        Some(Plane { centre: samples.points[index], normal: samples.normals[index], variance: sigma_m * sigma_m })
    }
}
