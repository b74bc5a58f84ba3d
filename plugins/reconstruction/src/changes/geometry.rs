//! Changes between two scanned surfaces, which no longer know where they were seen from.
//!
//! That one map lacks a surface of the other proves nothing: it may not have been scanned. The proof is a
//! *footing*: a surface of the one map inside what the other has as solid, such as the floor on which an
//! urn stood, or one that runs on unbroken where a chair's legs met it. Only what stands over a footing has
//! come or gone.

use super::samples::{NearestPatch, SignedDistance, SurfaceSamples, spacing_m};
use super::{Changes, Findings, Kind, Region};
use crate::ColoredMesh;
use fossor_core::geometry::{KdTree, Voxel, flood, transform, voxels_along};
use fossor_core::prelude::*;
use fossor_registration::align::{Aligner, Kernel, PointToPlane};
use fossor_registration::pairwise::{Auto, Registration};
use nalgebra::{Translation3, Vector3};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::path::PathBuf;

/// Distances are measured up to this, and changes are followed this far from their footing.
const MAX_DISTANCE_M: f32 = 4.0;
/// A thing may overhang its footing by this much, plus two spacings.
const OVERHANG_M: f32 = 0.3;
/// The number of points by which the maps are registered.
const ALIGNED_POINTS: usize = 20_000;
/// With a smaller fraction of inliers, a global registration is tried.
const GOOD_INLIER_FRACTION: f32 = 0.6;
/// With a smaller one still, the maps do not show the same site.
const MIN_INLIER_FRACTION: f32 = 0.25;
/// A change needs a footing of this fraction of the minimum area.
const FOOTING_FRACTION: f32 = 0.2;
/// A volume is counted in at most this many cells.
const MAX_CELLS: f32 = 200_000.0;

settings! {
    /// Settings of [`Geometry`].
    pub struct GeometrySettings {
        /// The earlier visit: a mesh, a cloud or an output folder. Without it, the run up to the event `NewVisit`.
        file: Option<PathBuf> = None;
        /// Surfaces that are farther apart differ. Without it, 5 cm, or the spacing of the coarser map.
        threshold_m: Option<f32> = None, 0.001..=10.0;
        /// Smaller changes are left out. Without it, 32 squares of the threshold.
        min_area_m2: Option<f32> = None, 0.0..=1e4;
        /// Whether to register the new map to the old one first.
        align: bool = true;
    }
}

/// The `geometry` method.
pub struct Geometry {
    settings: GeometrySettings,
    old: Option<ColoredMesh>,
}

/// One map's patches against the other map.
struct OneWayComparison<'a> {
    own: &'a SurfaceSamples,
    other: &'a SurfaceSamples,
    /// For each patch, the nearest of the other map.
    nearest: Vec<Option<SignedDistance>>,
}

#[derive(Clone, Copy)]
struct Scales {
    spacing_m: f32,
    threshold_m: f32,
    min_area_m2: f32,
}

impl<'a> OneWayComparison<'a> {
    fn new(own: &'a SurfaceSamples, other: &'a SurfaceSamples) -> Self {
        Self { own, other, nearest: own.points.par_iter().map(|point| other.nearest(point, MAX_DISTANCE_M)).collect() }
    }

    fn distance_m(&self, patch: usize) -> f32 {
        self.nearest[patch].map_or(0.0, |it| it.distance_m)
    }

    fn area_m2(&self, patches: &[usize]) -> f32 {
        patches.iter().map(|&patch| self.own.areas[patch]).sum()
    }

    /// The groups of patches that stand in the other map's free space, over a footing of that map.
    fn standing(&self, opposite: &OneWayComparison, scales: Scales) -> Vec<Vec<usize>> {
        let buried: Vec<usize> =
            (0..self.other.points.len()).filter(|&patch| opposite.distance_m(patch) < -scales.threshold_m).collect();
        let over_its_footing = |mut group: Vec<usize>| {
            let footing = self.footing(&group, opposite, &buried, scales);
            self.retain_over(&mut group, &footing, scales);
            let is_proven = opposite.area_m2(&footing) >= FOOTING_FRACTION * scales.min_area_m2
                && self.area_m2(&group) >= scales.min_area_m2;
            (is_proven && !group.is_empty()).then_some(group)
        };
        self.components_in_free_space(scales).into_par_iter().filter_map(over_its_footing).collect()
    }

    /// The connected components of the patches in the other map's free space, without the small ones.
    fn components_in_free_space(&self, scales: Scales) -> Vec<Vec<usize>> {
        let own = self.own;
        let mut is_free: Vec<bool> =
            (0..own.points.len()).map(|patch| self.distance_m(patch) > scales.threshold_m).collect();
        let seeds: Vec<usize> = (0..is_free.len()).filter(|&patch| is_free[patch]).collect();
        let neighbours = |patch: usize| {
            let mut near = Vec::new();
            own.tree.within(&own.points[patch], 2.5 * scales.spacing_m, &mut near);
            near.into_iter().map(|it| it.index)
        };
        let groups =
            seeds.into_iter().map(|seed| flood([seed], neighbours, |patch| std::mem::take(&mut is_free[patch])));
        groups.filter(|group| !group.is_empty() && self.area_m2(group) >= scales.min_area_m2).collect()
    }

    /// The other map's patches that a group stands on. `buried` are those that lie inside this map's solids.
    fn footing(&self, group: &[usize], opposite: &OneWayComparison, buried: &[usize], scales: Scales) -> Vec<usize> {
        let Scales { spacing_m, threshold_m, .. } = scales;
        let Self { own, other, .. } = *self;
        let tree = KdTree::new(&group.iter().map(|&patch| own.points[patch]).collect::<Vec<_>>());
        let lies_under = |&patch: &usize| {
            let SignedDistance { patch: wall, distance_m: depth_m } = opposite.nearest[patch]?;
            let is_straight_behind = -depth_m > 0.7 * (own.points[wall] - other.points[patch]).norm();
            (is_straight_behind && tree.nearest(&own.points[wall], threshold_m + 2.0 * spacing_m).is_some())
                .then_some(patch)
        };
        let stands_on = |&patch: &usize| {
            let SignedDistance { patch: ground, distance_m: height_m } = self.nearest[patch]?;
            let is_just_above = (own.points[patch] - other.points[ground]).norm() < height_m + spacing_m
                && height_m < threshold_m + 2.0 * spacing_m;
            let rises = own.normals[patch].dot(&other.normals[ground]).abs() < 0.7;
            (is_just_above && rises && other.is_unbroken(ground, 3.0 * threshold_m.max(spacing_m))).then_some(ground)
        };
        buried.iter().filter_map(lies_under).chain(group.iter().filter_map(stands_on)).collect()
    }

    /// Keeps the patches of a group that lie over a footing, along its normals.
    fn retain_over(&self, group: &mut Vec<usize>, footing: &[usize], scales: Scales) {
        let Self { own, other, .. } = *self;
        let cell_m = OVERHANG_M / 2.0 + scales.spacing_m;
        let column = |&patch: &usize| voxels_along(&other.points[patch], &other.normals[patch], MAX_DISTANCE_M, cell_m);
        let over: FxHashSet<Voxel> = footing.iter().flat_map(column).collect();
        group.retain(|&patch| {
            let Voxel([x, y, z]) = Voxel::of(&own.points[patch], cell_m.recip());
            (0..125).any(|step| over.contains(&Voxel([x + step % 5 - 2, y + step / 5 % 5 - 2, z + step / 25 - 2])))
        });
    }

    /// The space around a group that is solid in this map and air in the other.
    fn volume_m3(&self, points: &[Point], scales: Scales) -> f64 {
        let margin_m = scales.threshold_m + scales.spacing_m;
        let [low, high] =
            [Point::inf, Point::sup].map(|pick| points.iter().fold(points[0], |it, next| pick(&it, next)));
        let size = (high - low).add_scalar(2.0 * margin_m);
        let low = low.add_scalar(-margin_m);
        let counts =
            (size / (size.product() / MAX_CELLS).cbrt().max(scales.spacing_m / 2.0)).map(|it| it.ceil() as usize);
        let cell = size.component_div(&counts.cast());
        let tree = KdTree::new(points);
        let has_changed = |index: &usize| {
            let at = Vector3::new(index % counts.x, index / counts.x % counts.y, index / counts.x / counts.y);
            let spot = low + at.cast::<f32>().add_scalar(0.5).component_mul(&cell);
            let is_inside = |SignedDistance { patch, distance_m }| {
                distance_m < 0.0 && tree.nearest(&self.own.points[patch], margin_m).is_some()
            };
            self.own.nearest(&spot, MAX_DISTANCE_M).is_some_and(is_inside)
                && self.other.nearest(&spot, MAX_DISTANCE_M).is_some_and(|it| it.distance_m > 0.0)
        };
        (0..counts.product()).into_par_iter().filter(has_changed).count() as f64 * f64::from(cell.product())
    }
}

impl Geometry {
    /// The method without an earlier visit. It does not read the `file` of its settings.
    pub fn new(settings: GeometrySettings) -> Self {
        Self { settings, old: None }
    }

    /// Registers the new patches to the old ones. The robust kernel ignores what has changed.
    fn align(old: &SurfaceSamples, new: &SurfaceSamples, scales: Scales) -> Result<Pose> {
        let source: Vec<_> =
            new.points.iter().step_by(new.points.len() / ALIGNED_POINTS + 1).map(|&it| (it, 1.0)).collect();
        let middle = source.iter().map(|it| it.0.cast::<f64>()).sum::<Vector3<f64>>() / source.len().max(1) as f64;
        let centred: Vec<_> = source.iter().map(|it| (it.0 - middle.cast(), 1.0)).collect();
        let refine = |guess: Pose| {
            let mut pose = guess * Translation3::from(middle);
            let mut inliers = 0.0;
            for widening in [6.0, 2.5, 1.0] {
                let gate_m = 2.0 * widening * scales.threshold_m + scales.spacing_m;
                let association = NearestPatch { samples: old, gate_m, sigma_m: widening * scales.threshold_m / 3.0 };
                let found = Aligner::new(association, PointToPlane, Kernel::cauchy(1.0))
                    .until(20, scales.threshold_m / 200.0)
                    .align(&centred, &pose);
                pose = found.target_from_source;
                inliers = found.inliers;
            }
            // Either map may cover much more than the other.
            let larger = (new.areas.iter().sum::<f32>() / old.areas.iter().sum::<f32>()).max(1.0);
            (pose * Translation3::from(-middle), inliers * larger)
        };
        let (mut pose, mut inliers) = refine(Pose::identity());
        if inliers < GOOD_INLIER_FRACTION {
            let [target, source] = [old, new].map(|it| Scan::new(Cloud::from_points(it.points.clone())));
            let found = Auto::default().register(&target, &source, &Pose::identity());
            let (global_pose, global_inliers) = refine(found.target_from_source);
            if global_inliers > 1.1 * inliers {
                pose = global_pose;
                inliers = global_inliers;
            }
        }
        if inliers >= MIN_INLIER_FRACTION {
            return Ok(pose);
        }
        Err(Error::input(format!(
            "the maps cannot be laid on each other: only {:.0}% of the smaller one agrees; if they share a frame, set `align=false`",
            100.0 * inliers
        )))
    }
}

impl Changes for Geometry {
    fn remember(&mut self, old: ColoredMesh) {
        self.old = Some(old);
    }

    fn remembers(&self) -> bool {
        self.old.is_some()
    }

    fn conclude(&mut self, new: Option<&ColoredMesh>) -> Result<Findings> {
        let has_surface = |it: &&ColoredMesh| !it.mesh.triangles.is_empty();
        let no_surface = || Error::input("one of the two visits has no surface");
        let old = self.old.as_ref().filter(has_surface).ok_or_else(no_surface)?;
        let new = new.filter(has_surface).ok_or_else(no_surface)?;
        let spacing_m = spacing_m(&old.mesh).max(spacing_m(&new.mesh));
        let threshold_m = self.settings.threshold_m.unwrap_or(spacing_m.max(0.05));
        let scales = Scales {
            spacing_m,
            threshold_m,
            min_area_m2: self.settings.min_area_m2.unwrap_or(32.0 * threshold_m.powi(2)),
        };
        // Maps whose origins are far apart are in different frames, and each stays around its own.
        let offset = Some(new.origin - old.origin).filter(|offset| offset.amax() < 1e4 || !self.settings.align);
        let mut pose = Pose::from(offset.unwrap_or_default());
        let (before, mut after) = rayon::join(
            || SurfaceSamples::of(&old.mesh, &Pose::identity(), spacing_m),
            || SurfaceSamples::of(&new.mesh, &pose, spacing_m),
        );
        if self.settings.align {
            let motion = Self::align(&before, &after, scales)?;
            for point in &mut after.points {
                *point = transform(&motion, point);
            }
            for normal in &mut after.normals {
                *normal = motion.rotation.cast() * *normal;
            }
            after.tree = KdTree::new(&after.points);
            pose = motion * pose;
        }

        let old_from_new = Some(Translation3::from(old.origin) * pose * Translation3::from(-new.origin));
        Ok(Findings { old_from_new, ..compare(&before, &after, &old.origin, scales) })
    }
}

/// The changes between two registered surfaces, whose points are relative to `origin`.
fn compare(before: &SurfaceSamples, after: &SurfaceSamples, origin: &Vector3<f64>, scales: Scales) -> Findings {
    let Scales { spacing_m, threshold_m, .. } = scales;
    let mut findings = Findings::default();
    let old_side = OneWayComparison::new(before, after);
    let new_side = OneWayComparison::new(after, before);
    let stayed = |(near, point): (&Option<SignedDistance>, &Point)| {
        let SignedDistance { patch, distance_m } = near.filter(|it| it.distance_m.abs() <= threshold_m)?;
        ((point - before.points[patch]).norm() < threshold_m + spacing_m).then_some((*point, distance_m))
    };
    let mut listed: Vec<(Point, f32)> = new_side.nearest.iter().zip(&after.points).filter_map(stayed).collect();
    for (kind, side, opposite, sign) in
        [(Kind::Added, &new_side, &old_side, 1.0), (Kind::Removed, &old_side, &new_side, -1.0)]
    {
        for group in side.standing(opposite, scales) {
            let points: Vec<Point> = group.iter().map(|&patch| side.own.points[patch]).collect();
            let distances = group.iter().map(|&patch| side.distance_m(patch));
            findings.regions.push(Region {
                volume_m3: Some(side.volume_m3(&points, scales)),
                distance_m: Some((sign * distances.clone().fold(0.0, f32::max)).into()),
                ..Region::of(kind, &points, origin)
            });
            listed.extend(points.into_iter().zip(distances.map(|it| sign * it)));
        }
    }
    (findings.distances.points, findings.distances.intensities) = listed.into_iter().unzip();
    findings.distances.origin = *origin;
    findings.regions.sort_by(|a, b| b.volume_m3.unwrap_or(0.0).total_cmp(&a.volume_m3.unwrap_or(0.0)));
    findings
}
