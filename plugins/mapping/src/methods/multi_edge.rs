//! Graph SLAM in which every pair of points is an edge, so that all scans are aligned at once.
//!
//! After D. Holz, *Efficient 3D Segmentation, Registration and Mapping for Mobile Robots*, PhD thesis,
//! University of Bonn, 2016. Points are paired again after each optimisation, within a shrinking gate. The
//! thesis opens with twice the distance between two poses, which is zero where nothing is known about
//! them; here the gate is a setting. Cauchy weights, which narrow with it, are ours.

use super::Spacing;
use super::scan_graph::{ScanGraph, meshed, nearby_pairs};
use crate::surfels::IndexedSurfels;
use crate::{MapInput, MapUpdate, Mapping};
use fossor_core::geometry::transform;
use fossor_core::prelude::*;
use fossor_graph::{Correspondence, Edge, Graph, Kernel, information_of};
use nalgebra::Matrix3;
use rayon::prelude::*;

/// The variance across a surface, and that along it, in square metres.
const NORMAL_VARIANCE: f64 = 1e-4;
const TANGENT_VARIANCE: f64 = 1.0;
/// Two scans with fewer pairs are not linked.
const MIN_PAIRS: usize = 15;

settings! {
    /// Settings of [`MultiEdge`].
    pub struct MultiEdgeSettings {
        /// The distance after which a scan is kept.
        spacing_m: f64 = 0.5, 0.0..=1000.0;
        /// The rotation after which one is.
        spacing_deg: f64 = 20.0, 0.1..=360.0;
        /// Scans within this distance are linked.
        radius_m: f32 = 3.0, 0.0..=1000.0;
        /// The maximum number of earlier scans that one is linked to.
        neighbours: usize = 8, 1.0..=100.0;
        /// How many points of a scan are paired with each other scan.
        points: usize = 200, 20.0..=1e5;
        /// The maximum correspondence distance in the first round, and in the last.
        gate_m: [f32; 2] = [2.0, 0.2], 0.001..=100.0;
        /// How often points are paired.
        rounds: usize = 15, 1.0..=200.0;
        /// Whether residuals are plane-to-plane. If not, they are point-to-point.
        surfaces: bool = true;
    }
}

/// How the points of two scans are paired.
#[derive(Clone, Copy)]
pub(super) struct PointPairing {
    pub points: usize,
    pub gate_m: f32,
    pub surfaces: bool,
    /// Whether a point must lie over its correspondence, and not beyond the rim of what that scan saw.
    pub is_bounded: bool,
}

impl PointPairing {
    /// The pairs of points of two nodes, where they stand now.
    pub fn edge(&self, graph: &Graph, scans: &[IndexedSurfels], [a, b]: [usize; 2]) -> Option<Edge> {
        let target = &scans[a];
        let source = &scans[b].surfels;
        let a_from_b = graph.relative([a, b]);
        let rotation = a_from_b.rotation.cast::<f32>();
        let pair = |index: usize| {
            let point = &source.points[index];
            let normal = rotation * source.normals[index];
            let found = target.partner(&transform(&a_from_b, point), &normal, self.gate_m)?;
            let offset = transform(&a_from_b, point) - target.surfels.points[found];
            if self.is_bounded && offset.cross(&target.surfels.normals[found]).norm() > target.surfels.spacing_m {
                return None;
            }
            // Both discs have about the mean normal. Taking it spares inverting their sum.
            let normal = (normal + target.surfels.normals[found]).normalize().cast::<f64>();
            let across = if self.surfaces { normal * normal.transpose() } else { Matrix3::identity() };
            let information = (across / NORMAL_VARIANCE + (Matrix3::identity() - across) / TANGENT_VARIANCE) / 2.0;
            Some(Correspondence::of_points(target.surfels.points[found].cast(), point.cast(), information))
        };
        // Each edge takes other points, so that between them they use all.
        let stride = (source.points.len() / self.points).max(1);
        let pairs: Vec<Correspondence> = (a % stride..source.points.len()).step_by(stride).filter_map(pair).collect();
        let half_weight = (f64::from(self.gate_m) / 8.0).powi(2) / (2.0 * NORMAL_VARIANCE);
        (pairs.len() >= MIN_PAIRS).then(|| Edge::of_pairs([a, b], pairs).with_kernel(Kernel::Cauchy(half_weight)))
    }
}

/// A correspondence gate that shrinks linearly from `first_gate_m` to that of `last`.
#[derive(Clone, Copy)]
pub(super) struct GateSchedule {
    pub first_gate_m: f32,
    pub last: PointPairing,
    pub rounds: usize,
}

/// Pairs points and optimises, once for each round of the schedule. `choose` names the
/// pairs of nodes, and `odometry` may give each node its edge from the one before.
pub(super) fn align_all(
    graph: &mut Graph,
    scans: &[IndexedSurfels],
    GateSchedule { first_gate_m, last, rounds }: GateSchedule,
    odometry: &[Edge],
    choose: impl Fn(&Graph) -> Vec<[usize; 2]>,
) {
    for round in 0..rounds {
        let fraction = round as f32 / (rounds - 1).max(1) as f32;
        let pairing = PointPairing { gate_m: first_gate_m + (last.gate_m - first_gate_m) * fraction, ..last };
        // Scans that share nothing keep their motion, so that the graph stays in one piece.
        let held = |[a, b]: [usize; 2]| Edge::between([a, b], graph.relative([a, b]), information_of(0.1, 0.05));
        let edge = |&pair: &[usize; 2]| {
            pairing
                .edge(graph, scans, pair)
                .or_else(|| (odometry.is_empty() && pair[0] + 1 == pair[1]).then(|| held(pair)))
        };
        graph.edges = choose(graph).par_iter().filter_map(edge).collect();
        graph.edges.extend_from_slice(odometry);
        graph.optimize(3);
    }
}

/// The `multi-edge` method.
pub struct MultiEdge {
    settings: MultiEdgeSettings,
    scan_graph: ScanGraph,
    scans: Vec<IndexedSurfels>,
}

impl MultiEdge {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: MultiEdgeSettings) -> Self {
        Self { settings, scan_graph: ScanGraph::default(), scans: Vec::new() }
    }
}

impl Mapping for MultiEdge {
    fn integrate(&mut self, scan: &MapInput) -> Result<MapUpdate> {
        let MultiEdgeSettings { spacing_m, spacing_deg, .. } = self.settings;
        let is_due = if spacing_m == 0.0 {
            self.scan_graph.follows(scan)
        } else {
            self.scan_graph.is_due(scan, Spacing::new(spacing_m, spacing_deg))
        };
        if !is_due {
            return Ok(MapUpdate::default());
        }
        self.scans.push(meshed(scan));
        Ok(self.scan_graph.begin(scan, scan.odom_from_base))
    }

    fn finish(&mut self) -> Result<MapUpdate> {
        let MultiEdgeSettings { radius_m, neighbours, points, gate_m: [first_m, gate_m], rounds, surfaces, .. } =
            self.settings;
        let schedule = GateSchedule {
            first_gate_m: first_m,
            last: PointPairing { points, gate_m, surfaces, is_bounded: false },
            rounds,
        };
        align_all(&mut self.scan_graph.graph, &self.scans, schedule, &[], |graph| {
            nearby_pairs(graph, radius_m, neighbours)
        });
        Ok(self.scan_graph.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Site, Trial, circle, swept};
    use fossor_core::geometry::planar_pose;

    #[test]
    fn a_room_comes_together_from_odometry_from_nothing_and_from_most_wild_starts() {
        // The scanner keeps about its heading, as that of a flying robot does.
        let facing = |pose: &Pose| planar_pose(pose.translation.x, pose.translation.y, 0.3 * pose.translation.y);
        let path: Vec<Pose> = circle(1.0, 12, 1.0).iter().map(facing).collect();
        let mut trial = Trial::new(&Site::room(), &path, swept, (0.05, 0.02));
        let usual = MultiEdgeSettings { spacing_m: 0.0, ..Default::default() };
        let ate_m = |trial: &Trial, settings: &MultiEdgeSettings| {
            trial.ate_m(&trial.map(&mut MultiEdge::new(settings.clone()), None))
        };
        let from_odometry = ate_m(&trial, &usual);

        for scan in &mut trial.scans {
            scan.odom_from_base = path[0];
        }
        let from_nothing = ate_m(&trial, &usual);
        assert!(from_odometry.max(from_nothing) < 0.03, "{from_odometry} {from_nothing}");
        assert!((from_odometry - from_nothing).abs() < 0.005);
        for crippled in
            [MultiEdgeSettings { rounds: 1, ..usual.clone() }, MultiEdgeSettings { surfaces: false, ..usual.clone() }]
        {
            assert!(ate_m(&trial, &crippled) > 2.0 * from_nothing);
        }

        let mut random = Random::new(1);
        let mut from_wild_start = || {
            for (scan, pose) in trial.scans.iter_mut().zip(&path).skip(1) {
                let [x, y, yaw] = [2.0, 2.0, 45f64.to_radians()].map(|limit| random.between(-limit..limit));
                scan.odom_from_base = pose * planar_pose(x, y, yaw);
            }
            ate_m(&trial, &MultiEdgeSettings { gate_m: [4.0, 0.2], radius_m: 6.0, ..usual.clone() })
        };
        let errors: Vec<f64> = (0..10).map(|_| from_wild_start()).collect();
        assert!(errors.iter().filter(|&&error| error < 0.03).count() >= 7, "{errors:?}");
    }
}
