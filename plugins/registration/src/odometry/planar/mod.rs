//! Odometry for a scanner that sees one level plane: each scan is registered to the walls of the last
//! few metres. Correlative matching stands by for when the guess was too far off.

mod ray_order;

use super::recovery::Recovery;
use super::sweeps::Coasting;
use super::{Estimate, Frame, Motion, Odometry, Tracking, deskew};
use crate::align::{Aligner, Alignment, Kernel, Prior};
use crate::pairwise::Correlative;
use crate::pairwise::correlative::{flattened, level, slice};
use crate::rigid::Rigid;
use crate::surface::{Nearest, Surface, Surfel, ToPlane, bare, is_flat};
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use nalgebra::{Matrix6, Vector3, Vector6};
use ray_order::RayOrder;
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

/// A scan joins the map after this travel or turn, or when less than this share of it is mapped.
const KEY_M: f64 = 0.3;
const KEY_DEG: f64 = 15.0;
const MAPPED_SHARE: f32 = 0.6;
/// A scan is lost if fewer of its points lie on walls, or a smaller share of them agrees with the map.
const LEAST_POINTS: usize = 10;
const LEAST_INLIERS: f32 = 0.15;
/// The window is searched when the inliers fall below this share of the last scan's.
const SUSPECT_SHARE: f32 = 0.75;
/// A scanner that leans more sees the floor rather than the walls.
const MOST_LEAN_DEG: f64 = 25.0;

settings! {
    /// Settings of the `correlative` odometry.
    pub struct PlanarSettings {
        /// How far from the guess to search, along each axis.
        window_m: f32 = 0.8, 0.0..=100.0;
        /// How far from the guess's heading to search.
        window_deg: f32 = 30.0, 0.0..=180.0;
        /// The step of the search, and twice the voxel size of the map.
        cell_m: f32 = 0.1, 0.01..=10.0;
        /// How many scans, 0.3 m or 15° apart, the map holds.
        scans: usize = 40, 1.0..=1000.0;
        /// Whether to search for every scan, and not only where refining the guess fits badly.
        always_search: bool = false;
    }
}

pub(super) struct Planar {
    settings: PlanarSettings,
    journal: Journal,
    /// In `odom`, oldest first, each with the base's pose.
    scans: VecDeque<(Vec<Surfel>, Pose)>,
    map: Option<Surface>,
    coasting: Coasting,
    recovery: Recovery,
    inliers: f32,
    order: RayOrder,
}

/// Whether a scanner on this mount looks along the floor.
pub(super) fn is_level(base_from_sensor: &Pose) -> bool {
    (base_from_sensor.rotation * Vector3::z()).z.abs() > MOST_LEAN_DEG.to_radians().cos()
}

impl Planar {
    pub fn new(settings: PlanarSettings, journal: Journal) -> Self {
        let (scans, coasting, recovery, order) = Default::default();
        Self { settings, journal, scans, map: None, coasting, recovery, inliers: 1.0, order }
    }

    fn refine(&self, map: &Surface, source: &[Surfel], from: &Pose, prior: Option<Prior>) -> Alignment {
        let (cell_m, points) = (self.settings.cell_m, bare(source));
        [(5.0, 1.0), (2.5, 0.25)].into_iter().fold(Alignment::failed(from), |before, (gate, sigma)| {
            let nearest = Nearest { target: map, source, gate_m: gate * cell_m };
            let mut aligner = Aligner::new(nearest, ToPlane(sigma * cell_m), Kernel::cauchy(1.5));
            (aligner.least_facing, aligner.prior) = (3, prior);
            aligner.until(20, 0.02 * sigma * cell_m).align(&points, &before.target_from_source)
        })
    }

    fn register(&self, map: &Surface, source: &[Surfel], guess: &Motion, travel_m: f64) -> Alignment {
        // Wheels are trusted to a tenth of the way, and for the heading hardly at all.
        let information = Vector6::from_fn(|axis, _| if axis < 3 { 0.02 + 0.1 * travel_m } else { 0.2 }.powi(-2));
        let prior = |pose| Prior { target_from_source: pose, information: Matrix6::from_diagonal(&information) };
        let near = self.refine(map, source, &guess.pose, guess.has_translation.then(|| prior(guess.pose)));
        if !self.settings.always_search && near.inliers >= SUSPECT_SHARE * self.inliers {
            return near;
        }
        let PlanarSettings { window_m, window_deg, cell_m, .. } = self.settings;
        let [target, points] = [&map.surfels[..], source].map(|all| all.iter().map(|it| it.point).collect::<Vec<_>>());
        let peak = Correlative { window_m, window_deg, cell_m }.search(&target, &points, &guess.pose);
        let far = self.refine(map, source, &peak, None);
        if far.inliers > 1.15 * near.inliers && far.quality() > 1.25 * near.quality() { far } else { near }
    }

    /// Adds a scan, and averages all into voxels. The two faces of a thin wall stay apart.
    fn add(&mut self, source: &[Surfel], odom_from_base: &Pose) {
        let pose = Rigid::of(odom_from_base);
        self.scans.push_back((source.iter().map(|surfel| surfel.moved(&pose)).collect(), *odom_from_base));
        self.scans.drain(..self.scans.len().saturating_sub(self.settings.scans));
        let (mut slots, mut means) = (FxHashMap::<Voxel, usize>::default(), Vec::<(Surfel, f32)>::new());
        for surfel in self.scans.iter().flat_map(|(surfels, _)| surfels) {
            let slot = *slots.entry(Voxel::of(&surfel.point, 2.0 / self.settings.cell_m)).or_insert(means.len());
            match means.get_mut(slot) {
                None => means.push((*surfel, 1.0)),
                Some((mean, count)) if mean.normal.dot(&surfel.normal) > 0.0 => {
                    *count += 1.0;
                    mean.point += (surfel.point - mean.point) / *count;
                    mean.normal = (mean.normal + (surfel.normal - mean.normal) / *count).normalize();
                }
                Some(_) => {}
            }
        }
        self.map = Some(Surface::new(means.into_iter().map(|(mean, _)| mean).collect(), self.settings.cell_m / 2.0));
    }

    /// The walls among a scan's points in the base frame.
    fn walls(&self, points: &[Point], scan: &Scan, base_from_sensor: &Pose) -> Vec<Surfel> {
        // A scanner that leans sees its far points too high or too low, but on the same walls.
        let height_m = base_from_sensor.translation.z as f32;
        let flat = if is_flat(&scan.cloud().points) { flattened(points) } else { slice(points, height_m) };
        Surface::outline(&flat, self.settings.cell_m / 2.0).surfels.into_iter().filter(Surfel::has_normal).collect()
    }

    fn track(&mut self, source: &[Surfel], guess: &Motion, travel_m: f64) -> Estimate {
        if source.len() < LEAST_POINTS {
            return Estimate::new(guess.pose, Tracking::Lost);
        }
        let Some(map) = &self.map else {
            self.add(source, &guess.pose);
            return Estimate::new(guess.pose, Tracking::Good);
        };
        let found = self.register(map, source, guess, travel_m);
        if found.inliers < LEAST_INLIERS {
            if self.recovery.gives_up(&self.journal) {
                self.scans.clear();
            }
            // The wheels are good enough to map a room that has only just come into view.
            if guess.has_translation || self.scans.is_empty() {
                self.add(source, &guess.pose);
            }
            return Estimate::new(guess.pose, Tracking::Lost);
        }
        let pose = level(&found.target_from_source);
        (self.inliers, self.recovery) = (found.inliers, Recovery::default());
        let since = self.scans.back().map(|(_, at)| at.inv_mul(&pose)).unwrap_or_default();
        let has_moved = since.translation.vector.norm() > KEY_M || since.rotation.angle() > KEY_DEG.to_radians();
        if has_moved || found.matched < MAPPED_SHARE {
            self.add(source, &pose);
        }
        // Height, roll and pitch are never seen.
        Estimate::new(pose, if found.weak.len() > 3 { Tracking::Weak } else { Tracking::Good })
    }
}

impl Odometry for Planar {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let (mut guess, sweeps) = self.coasting.expect(frame);
        let Some(scan) = frame.scan else { return Estimate::new(guess.pose, Tracking::Lost) };
        let (mount, rise) = (&frame.base_from_sensor, Pose::translation(0.0, 0.0, frame.previous.pose.translation.z));
        let points = |factor: f64| deskew(scan, mount, |seconds| sweeps.motion(frame.stamp, factor * seconds));
        guess.pose = level(&guess.pose);
        let mut order = std::mem::take(&mut self.order);
        if let Some(map) = self.map.as_ref().filter(|_| guess.has_translation) {
            let turn = sweeps.motion(frame.stamp, f64::from(scan.span_s()[1] - scan.span_s()[0])).rotation.angle();
            let fit = |factor| self.refine(map, &self.walls(&points(factor), scan, mount), &guess.pose, None).inliers;
            order.examine(turn, fit, &self.journal);
        }
        let points = points(order.factor());
        self.order = order;
        let travel_m = (guess.pose.translation.vector - frame.previous.pose.translation.vector).xy().norm();
        let Estimate { odom_from_base, tracking, .. } = self.track(&self.walls(&points, scan, mount), &guess, travel_m);
        self.coasting.advance(sweeps.middle(scan, frame.stamp, &odom_from_base));
        Estimate { points: Some(points), ..Estimate::new(rise * odom_from_base, tracking) }
    }
}
