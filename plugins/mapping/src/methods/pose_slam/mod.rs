//! Pose SLAM: a graph that keeps only the poses and links that bring information.
//!
//! After E. Teniente, *3D Mapping and Path Planning from Range Data*, PhD thesis, Universitat Politècnica
//! de Catalunya, 2015. The thesis runs an information filter, which never linearises again; the shared
//! solver does. Scans are registered point to plane, and their covariance is that of this cost with a
//! floor, because that of distances between points is overconfident along a corridor.

mod famsa;
mod filter;

use super::Spacing;
use super::views::Views;
use crate::local_map::voxel_for;
use crate::loops::Fit;
use crate::patch::Target;
use crate::{Drift, LocalMap, MapInput, MapUpdate, Mapping, Patch};
use famsa::{Partners, partners};
use filter::Gates;
use fossor_core::prelude::*;
use fossor_graph::{Edge, Freedom, adjoint, information_of};
use fossor_registration::align::Alignment;
use nalgebra::Matrix6;
use serde::{Deserialize, Serialize};

/// No registration is trusted to less than this many metres and radians.
const FLOOR: [f64; 2] = [0.01, 0.00175];

/// How a loop's second link is made, to the successor of the old scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SecondLink {
    /// Not at all.
    Off,
    /// By following pairs, until it converges.
    Famsa,
    /// By following pairs, in one step.
    Famsa2,
}

settings! {
    /// Settings of [`PoseSlam`].
    pub struct PoseSlamSettings {
        /// The travel after which a scan is registered.
        spacing_m: f64 = 1.0, 0.01..=1000.0;
        /// The turn after which one is.
        spacing_deg: f64 = 30.0, 0.1..=360.0;
        /// A pose that may lie this near on every axis is a candidate for a loop.
        overlap_m: f64 = 3.0, 0.1..=1000.0;
        /// The nats that a link must bring. One that only halves the variances brings 2.08.
        least_gain: f64 = 3.0, 0.0..=1000.0;
        /// `Off`, `Famsa` or `Famsa2`.
        second_link: SecondLink = SecondLink::Famsa2;
    }
}

/// The last scan that was registered, and how it is tied to the newest keyframe.
struct Last {
    scan: Target,
    odom_from_base: Pose,
    keyframe_from_base: Pose,
    covariance: Matrix6<f64>,
}

/// The `pose-slam` method.
pub struct PoseSlam {
    settings: PoseSlamSettings,
    views: Views,
    /// Each keyframe's surface, and its partners in the next one's.
    scans: Vec<(Target, Partners)>,
    last: Option<Last>,
    voxel_m: Option<f32>,
    dropped: usize,
}

fn floored(found: &Alignment) -> Matrix6<f64> {
    fossor_graph::floored(&found.information_in_source(), FLOOR[0], FLOOR[1])
}

fn register(target: &Target, source: &Patch, guess: &Pose) -> Option<Alignment> {
    let found = target.align(source, guess, &[8.0, 3.0, 1.5]);
    let fit = Fit::of(target, source, &found.target_from_source);
    (fit.overlap > 0.3 && fit.conflict < 0.1).then_some(found)
}

impl PoseSlam {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: PoseSlamSettings) -> Self {
        Self { settings, views: Views::default(), scans: Vec::new(), last: None, voxel_m: None, dropped: 0 }
    }

    /// Adds a node and its loops. Returns whether it stays.
    fn append(&mut self, patch: &Patch, motion: &Pose, covariance: &Matrix6<f64>) -> bool {
        let (graph, scans, new) = (&mut self.views.graph, &self.scans, self.scans.len());
        graph.add_node(graph.nodes[new - 1].pose * motion, Freedom::Spatial);
        graph.edges.push(Edge::between([new - 1, new], *motion, covariance.try_inverse().unwrap_or_default()));
        let (poses, second_link) = (graph.nodes.clone(), self.settings.second_link);
        let links = |old: usize, guess: &Pose| {
            let Some(found) = register(&scans[old].0, patch, guess) else { return Vec::new() };
            let mut edges = vec![Edge::between([old, new], found.target_from_source, floored(&found))];
            if second_link != SecondLink::Off && old + 2 < new {
                let pairs = [&partners(&scans[old].0, patch, &found.target_from_source), &scans[old].1];
                let guess = poses[old + 1].pose.inv_mul(&poses[old].pose) * found.target_from_source;
                let steps = if second_link == SecondLink::Famsa { 100 } else { 1 };
                let second = famsa::follow(patch, pairs, &scans[old + 1].0.patch, &guess, steps);
                // It rests on the same pairs as the first, so it counts half.
                let edge = Edge::between([old + 1, new], second.target_from_source, floored(&second) / 2.0);
                edges.extend((second.inliers > 0.2).then_some(edge));
            }
            edges
        };
        let gates = Gates {
            overlap_m: self.settings.overlap_m,
            least_gain: self.settings.least_gain,
            nominal: information_of(FLOOR[0], FLOOR[1]) / 1.5,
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
    fn integrate(&mut self, scan: &MapInput) -> MapUpdate {
        let spacing = Spacing(self.settings.spacing_m, self.settings.spacing_deg);
        let is_due =
            self.last.as_ref().is_none_or(|last| spacing.progress(&last.odom_from_base, &scan.odom_from_base) >= 1.0);
        if !self.views.follows(scan) || !is_due {
            return MapUpdate::default();
        }
        let patch = Patch::of(&LocalMap::of_scan(scan, *self.voxel_m.get_or_insert_with(|| voxel_for(scan))));
        let (odom_from_base, target) = (scan.odom_from_base, Target::new(patch.clone()));
        let mut next =
            Last { scan: target, odom_from_base, keyframe_from_base: Pose::identity(), covariance: Matrix6::zeros() };
        if let Some(last) = self.last.take() {
            let reckoned = last.odom_from_base.inv_mul(&odom_from_base);
            let found = register(&last.scan, &patch, &reckoned);
            let step = found.as_ref().map_or(reckoned, |found| found.target_from_source);
            let information =
                Drift::RECKONED.information(&reckoned) / 10.0 + found.as_ref().map(floored).unwrap_or_default();
            let (carry, motion) = (adjoint(&step.inverse()), last.keyframe_from_base * step);
            let covariance =
                carry * last.covariance * carry.transpose() + information.try_inverse().unwrap_or_default();
            if !self.append(&patch, &motion, &covariance) {
                (next.keyframe_from_base, next.covariance) = (motion, covariance);
                (self.last, self.dropped) = (Some(next), self.dropped + 1);
                return MapUpdate::default();
            }
            if let Some((previous, onwards)) = self.scans.last_mut() {
                *onwards = partners(&next.scan, &previous.patch, &motion.inverse());
            }
        } else {
            self.views.graph.add_node(odom_from_base, Freedom::Spatial);
        }
        self.scans.push((Target::new(patch), Partners::new()));
        self.last = Some(next);
        let update = self.views.adopt(scan, self.scans.len() - 1);
        self.views.placed(update)
    }

    fn finish(&mut self) -> MapUpdate {
        MapUpdate { metrics: vec![("dropped_poses", self.dropped as f64)], ..self.views.finish() }
    }
}
