//! Graph SLAM with one edge for each registered pair of scans.
//!
//! After D. Holz, *Efficient 3D Segmentation, Registration and Mapping for Mobile Robots*, PhD thesis,
//! University of Bonn, 2016. Scans are chained by mesh-GICP as they come. When the run ends, all nearby
//! pairs are registered and the graph is optimised, until no new pair comes near. Odometry stays in the
//! graph as a weak edge, because a registration says nothing along a plain corridor.

use super::Spacing;
use super::scan_graph::{ScanGraph, deskewed, nearby_pairs};
use crate::{Drift, MapInput, MapUpdate, Mapping};
use fossor_core::prelude::*;
use fossor_graph::{Edge, Kernel, adjoint, information_of};
use fossor_registration::pairwise::{MeshGicp, Registration};
use rayon::prelude::*;
use std::collections::BTreeSet;
use std::sync::Arc;

settings! {
    /// Settings of [`SingleEdge`].
    pub struct SingleEdgeSettings {
        /// The distance after which a scan is kept.
        spacing_m: f64 = 0.5, 0.001..=1000.0;
        /// The rotation after which one is.
        spacing_deg: f64 = 20.0, 0.1..=360.0;
        /// Scans within this distance are registered.
        radius_m: f32 = 3.0, 0.0..=1000.0;
        /// The maximum number of earlier scans that one is registered to in a round.
        neighbours: usize = 4, 1.0..=100.0;
        /// The maximum number of rounds of registering and optimising. With none, the chain is the result.
        rounds: usize = 2, 0.0..=10.0;
        /// Whether an edge is weighted by its registration's covariance, or all alike.
        covariances: bool = true;
    }
}

/// The `single-edge` method.
pub struct SingleEdge {
    settings: SingleEdgeSettings,
    scan_graph: ScanGraph,
    scans: Vec<KeptScan>,
}

/// A deskewed scan, and the extrinsics that it was taken with.
struct KeptScan {
    scan: Arc<Scan>,
    base_from_sensor: Pose,
}

impl SingleEdge {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: SingleEdgeSettings) -> Self {
        Self { settings, scan_graph: ScanGraph::default(), scans: Vec::new() }
    }

    fn register(&self, [a, b]: [usize; 2]) -> Option<Edge> {
        let KeptScan { scan: target, base_from_sensor: a_from_sensor } = &self.scans[a];
        let KeptScan { scan: source, base_from_sensor: b_from_sensor } = &self.scans[b];
        let guess = a_from_sensor.inv_mul(&(self.scan_graph.graph.relative([a, b]) * b_from_sensor));
        let found = MeshGicp::default().register(target, source, &guess);
        if !found.converged {
            return None;
        }
        let to_sensor = adjoint(&b_from_sensor.inverse());
        let information = if self.settings.covariances {
            to_sensor.transpose() * found.information_in_source() * to_sensor
        } else {
            information_of(0.01, 0.002)
        };
        Some(Edge::between([a, b], a_from_sensor * found.target_from_source * b_from_sensor.inverse(), information))
    }
}

impl Mapping for SingleEdge {
    fn integrate(&mut self, scan: &MapInput) -> Result<MapUpdate> {
        if !self.scan_graph.is_due(scan, Spacing::new(self.settings.spacing_m, self.settings.spacing_deg)) {
            return Ok(MapUpdate::default());
        }
        let previous = self.scan_graph.since_newest(&scan.odom_from_base);
        let update = self.scan_graph.begin(scan, self.scan_graph.predict(&scan.odom_from_base));
        self.scans.push(KeptScan { scan: deskewed(scan), base_from_sensor: scan.base_from_sensor });
        if let Some((a, motion)) = previous {
            let found = self.register([a, a + 1]);
            let graph = &mut self.scan_graph.graph;
            graph.nodes[a + 1].pose =
                graph.nodes[a].pose * found.as_ref().and_then(Edge::pose).map_or(&motion, |it| it.0);
            graph.edges.push(Edge::between([a, a + 1], motion, Drift::DEAD_RECKONING.information(&motion) / 100.0));
            graph.edges.extend(found);
        }
        Ok(self.scan_graph.placed(update))
    }

    fn finish(&mut self) -> Result<MapUpdate> {
        let mut tried = BTreeSet::new();
        for _ in 0..self.settings.rounds {
            let mut pairs = nearby_pairs(&self.scan_graph.graph, self.settings.radius_m, self.settings.neighbours);
            pairs.retain(|&[a, b]| a + 1 < b && !tried.contains(&[a, b]));
            let edges: Vec<Edge> = pairs.par_iter().filter_map(|&pair| self.register(pair)).collect();
            if edges.is_empty() {
                break;
            }
            tried.extend(edges.iter().map(|edge| edge.nodes));
            self.scan_graph.graph.edges.extend(edges.into_iter().map(|edge| edge.with_kernel(Kernel::Huber(25.0))));
            self.scan_graph.graph.optimize(30);
        }
        Ok(self.scan_graph.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Site, Trial, circle, swept};
    use fossor_core::geometry::planar_pose;

    fn method(rounds: usize) -> SingleEdge {
        SingleEdge::new(SingleEdgeSettings { rounds, spacing_m: 0.1, neighbours: 6, ..Default::default() })
    }

    #[test]
    fn closing_a_loop_of_sparse_scans_halves_the_error_of_their_chain() {
        let trial = Trial::new(&Site::room(), &circle(1.5, 40, 2.0), swept, (0.02, 0.01));
        let [chained, closed] = [0, 2].map(|rounds| trial.ate_m(&trial.map(&mut method(rounds), None)));
        assert!(closed < 0.5 * chained && closed < 0.03, "{closed} against {chained}");
    }

    #[test]
    fn in_a_corridor_an_edge_is_least_certain_along_the_axis() {
        let corridor = Site::new(&[[-50.0, -1.0, 50.0, 1.0]]);
        let trial = Trial::new(&corridor, &[0.0, 0.5].map(|x| planar_pose(x, 0.0, 0.0)), swept, (0.0, 0.0));
        let atlas = trial.map(&mut method(0), None);
        let information = atlas.links().last().unwrap().information;
        assert!(atlas.links().len() == 2 && information.m22 > 25.0 * information.m11, "{information}");
    }
}
