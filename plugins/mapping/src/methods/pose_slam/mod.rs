//! Pose SLAM: a graph that keeps only the poses and links that bring information.
//!
//! After E. Teniente, *3D Mapping and Path Planning from Range Data*, PhD thesis, Universitat Politècnica
//! de Catalunya, 2015. The thesis runs an information filter, which never linearises again; the shared
//! solver does. Scans are registered point to plane, and their covariance is that of this cost with a
//! floor, because that of distances between points is overconfident along a corridor.

mod famsa;
mod filter;

use super::Spacing;
use super::scan_graph::ScanGraph;
use crate::local_map::voxel_for;
use crate::loops::SurfelFit;
use crate::surfels::IndexedSurfels;
use crate::{Drift, LocalMap, MapInput, MapUpdate, Mapping, SurfelMap};
use famsa::{Correspondences, correspondences};
use filter::LinkGates;
use fossor_core::prelude::*;
use fossor_graph::{Edge, Freedom, adjoint, information_of};
use fossor_registration::align::Alignment;
use nalgebra::Matrix6;
use serde::{Deserialize, Serialize};

/// The floor of a registration's standard deviations.
const MIN_SIGMA_M: f64 = 0.01;
const MIN_SIGMA_RAD: f64 = 0.00175;

/// How a loop's second link is made, to the successor of the old scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SecondLink {
    /// Not at all.
    Off,
    /// By following correspondences, until it converges.
    Famsa,
    /// By following correspondences, in one step.
    Famsa2,
}

settings! {
    /// Settings of [`PoseSlam`].
    pub struct PoseSlamSettings {
        /// The distance after which a scan is registered.
        spacing_m: f64 = 1.0, 0.01..=1000.0;
        /// The rotation after which one is.
        spacing_deg: f64 = 30.0, 0.1..=360.0;
        /// A pose that may lie this near on every axis is a candidate for a loop.
        overlap_m: f64 = 3.0, 0.1..=1000.0;
        /// The minimum information gain of a link, in nats. One that only halves the variances gains 2.08.
        least_gain: f64 = 3.0, 0.0..=1000.0;
        /// `Off`, `Famsa` or `Famsa2`.
        second_link: SecondLink = SecondLink::Famsa2;
    }
}

/// The last scan that was registered, and how it is tied to the newest keyframe.
struct LastScan {
    scan: IndexedSurfels,
    odom_from_base: Pose,
    keyframe_from_base: Pose,
    covariance: Matrix6<f64>,
}

struct KeyframeScan {
    target: IndexedSurfels,
    /// Its correspondences in the next keyframe.
    to_next: Correspondences,
}

/// The `pose-slam` method.
pub struct PoseSlam {
    settings: PoseSlamSettings,
    scan_graph: ScanGraph,
    scans: Vec<KeyframeScan>,
    last: Option<LastScan>,
    voxel_m: Option<f32>,
    dropped: usize,
}

fn edge_information(found: &Alignment) -> Matrix6<f64> {
    fossor_graph::with_noise_floor(&found.information_in_source(), MIN_SIGMA_M, MIN_SIGMA_RAD)
}

fn register(target: &IndexedSurfels, source: &SurfelMap, guess: &Pose) -> Option<Alignment> {
    let found = target.align(source, guess, &[8.0, 3.0, 1.5]);
    let fit = SurfelFit::of(target, source, &found.target_from_source);
    (fit.overlap > 0.3 && fit.conflict < 0.1).then_some(found)
}

impl PoseSlam {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: PoseSlamSettings) -> Self {
        Self { settings, scan_graph: ScanGraph::default(), scans: Vec::new(), last: None, voxel_m: None, dropped: 0 }
    }

    /// Adds a node and its loops. Returns whether it stays.
    fn append(&mut self, surfels: &SurfelMap, motion: &Pose, covariance: &Matrix6<f64>) -> bool {
        let graph = &mut self.scan_graph.graph;
        let scans = &self.scans;
        let new = self.scans.len();
        graph.add_node(graph.nodes[new - 1].pose * motion, Freedom::Spatial);
        graph.edges.push(Edge::between([new - 1, new], *motion, covariance.try_inverse().unwrap_or_default()));
        let poses = graph.nodes.clone();
        let second_link = self.settings.second_link;
        let links = |old: usize, guess: &Pose| {
            let Some(found) = register(&scans[old].target, surfels, guess) else { return Vec::new() };
            let mut edges = vec![Edge::between([old, new], found.target_from_source, edge_information(&found))];
            if second_link != SecondLink::Off && old + 2 < new {
                let pairs =
                    [&correspondences(&scans[old].target, surfels, &found.target_from_source), &scans[old].to_next];
                let guess = poses[old + 1].pose.inv_mul(&poses[old].pose) * found.target_from_source;
                let steps = if second_link == SecondLink::Famsa { 100 } else { 1 };
                let second = famsa::follow(surfels, pairs, &scans[old + 1].target.surfels, &guess, steps);
                // It rests on the same pairs as the first, so it counts half.
                let edge = Edge::between([old + 1, new], second.target_from_source, edge_information(&second) / 2.0);
                if second.inliers > 0.2 {
                    edges.push(edge);
                }
            }
            edges
        };
        let gates = LinkGates {
            overlap_m: self.settings.overlap_m,
            min_gain: self.settings.least_gain,
            nominal: information_of(MIN_SIGMA_M, MIN_SIGMA_RAD) / 1.5,
        };
        let stays = gates.link(graph, links);
        if !stays {
            graph.nodes.pop();
            graph.edges.pop();
        }
        stays
    }
}

impl Mapping for PoseSlam {
    fn integrate(&mut self, scan: &MapInput) -> Result<MapUpdate> {
        let spacing = Spacing::new(self.settings.spacing_m, self.settings.spacing_deg);
        let is_due =
            self.last.as_ref().is_none_or(|last| spacing.progress(&last.odom_from_base, &scan.odom_from_base) >= 1.0);
        if !self.scan_graph.follows(scan) || !is_due {
            return Ok(MapUpdate::default());
        }
        let surfels = SurfelMap::of(&LocalMap::of_scan(scan, *self.voxel_m.get_or_insert_with(|| voxel_for(scan))));
        let odom_from_base = scan.odom_from_base;
        let target = IndexedSurfels::new(surfels.clone());
        let mut next = LastScan {
            scan: target,
            odom_from_base,
            keyframe_from_base: Pose::identity(),
            covariance: Matrix6::zeros(),
        };
        if let Some(last) = self.last.take() {
            let reckoned = last.odom_from_base.inv_mul(&odom_from_base);
            let found = register(&last.scan, &surfels, &reckoned);
            let step = found.as_ref().map_or(reckoned, |found| found.target_from_source);
            let information = Drift::DEAD_RECKONING.information(&reckoned) / 10.0
                + found.as_ref().map(edge_information).unwrap_or_default();
            let jacobian = adjoint(&step.inverse());
            let motion = last.keyframe_from_base * step;
            let covariance =
                jacobian * last.covariance * jacobian.transpose() + information.try_inverse().unwrap_or_default();
            if !self.append(&surfels, &motion, &covariance) {
                next.keyframe_from_base = motion;
                next.covariance = covariance;
                self.last = Some(next);
                self.dropped += 1;
                return Ok(MapUpdate::default());
            }
            if let Some(previous) = self.scans.last_mut() {
                previous.to_next = correspondences(&next.scan, &previous.target.surfels, &motion.inverse());
            }
        } else {
            self.scan_graph.graph.add_node(odom_from_base, Freedom::Spatial);
        }
        self.scans.push(KeyframeScan { target: IndexedSurfels::new(surfels), to_next: Correspondences::new() });
        self.last = Some(next);
        let update = self.scan_graph.adopt(scan, self.scans.len() - 1);
        Ok(self.scan_graph.placed(update))
    }

    fn finish(&mut self) -> Result<MapUpdate> {
        Ok(MapUpdate { metrics: vec![("dropped_poses", self.dropped as f64)], ..self.scan_graph.finish() })
    }
}
