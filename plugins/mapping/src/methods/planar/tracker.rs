//! The robot's pose in a fixed map, from a sliding window of odometry and map matches.

use crate::Drift;
use fossor_core::Pose;
use fossor_graph::{Edge, Freedom, Graph, Kernel};
use nalgebra::Matrix6;

/// The maximum number of poses in the window.
const WINDOW: usize = 500;
/// A null hypothesis of weight 0.01 and a million times the covariance is the likelier beyond this
/// squared Mahalanobis distance: 2 ln 100 + 3 ln 10⁶.
pub(super) const MIXTURE: Kernel = Kernel::MaxMixture(50.66);

/// A graph whose first node is the map's origin.
pub(super) struct Tracker {
    graph: Graph,
    kernel: Kernel,
}

impl Tracker {
    pub fn new(start: Pose, kernel: Kernel) -> Self {
        let mut graph = Graph::default();
        graph.add_node(Pose::identity(), Freedom::Fixed);
        graph.add_node(start, Freedom::Planar);
        Self { graph, kernel }
    }

    pub fn pose(&self) -> Pose {
        self.graph.nodes[self.graph.nodes.len() - 1].pose
    }

    /// Adds a pose after a motion by odometry, and forgets the oldest.
    pub fn advance(&mut self, motion: &Pose) {
        let new = self.graph.add_node(self.pose() * motion, Freedom::Planar);
        self.graph.edges.push(Edge::between([new - 1, new], *motion, Drift::DEAD_RECKONING.information(motion)));
        if new > WINDOW {
            self.graph.nodes.remove(1);
            self.graph.edges.retain(|edge| !edge.nodes.contains(&1));
            for edge in &mut self.graph.edges {
                edge.nodes = edge.nodes.map(|node| node.saturating_sub(1));
            }
        }
    }

    /// Adds a match of the newest pose.
    pub fn observe(&mut self, map_from_base: Pose, information: Matrix6<f64>) {
        let newest = self.graph.nodes.len() - 1;
        let edge = Edge::between([0, newest], map_from_base, information);
        // Judged by its error alone, a true match would be null as soon as odometry has drifted by a few of its
        // standard deviations. So it is tried out first, if the window can take it in.
        let is_first = self.graph.edges.iter().all(|edge| edge.nodes[0] != 0);
        let chi2 = self.graph.marginals().map_or(0.0, |marginals| marginals.chi2_increase(&edge));
        let fits = is_first || !matches!(self.kernel, Kernel::MaxMixture(switch) if chi2 > switch);
        self.graph.edges.push(edge);
        if fits {
            self.graph.optimize(2);
        }
        if let Some(edge) = self.graph.edges.last_mut() {
            edge.kernel = self.kernel;
        }
        self.graph.optimize(2);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::circle;
    use crate::testing::noise;
    use fossor_core::Random;
    use fossor_core::geometry::planar_pose;
    use fossor_graph::information_of;

    /// The worst position error, and each heading error, over 600 m in which the heading drifts by 0.155 rad.
    fn errors(kernel: Kernel) -> (f64, Vec<f64>) {
        let truth = circle(24.0, 600, 4.0);
        let mut random = Random::new(4);
        let mut tracker = Tracker::new(truth[0], kernel);
        let mut worst_m = 0.0f64;
        let mut headings = Vec::new();
        tracker.observe(truth[0], information_of(0.05, 0.01));
        for pair in truth.windows(2) {
            let slip = planar_pose(0.01, 0.0, 0.155 / 600.0) * noise(&mut random, (0.01, 0.002), Freedom::Planar);
            tracker.advance(&(pair[0].inv_mul(&pair[1]) * slip));
            let wrong = planar_pose(if random.bernoulli(0.1) { 3.0 } else { 0.0 }, 0.0, 0.0);
            tracker.observe(
                pair[1] * wrong * noise(&mut random, (0.05, 0.01), Freedom::Planar),
                information_of(0.05, 0.01),
            );
            let off = pair[1].inv_mul(&tracker.pose());
            worst_m = worst_m.max(off.translation.vector.norm());
            headings.push(off.rotation.angle());
        }
        assert_eq!(tracker.graph.nodes.len(), WINDOW + 1);
        (worst_m, headings)
    }

    #[test]
    fn max_mixtures_shrug_off_a_tenth_of_wrong_matches() {
        let ((mixed_m, headings), (gaussian_m, _)) = rayon::join(|| errors(MIXTURE), || errors(Kernel::Squared));
        assert!(mixed_m < 0.2 && gaussian_m > 0.5, "{mixed_m} {gaussian_m}");
        let within = |limit| headings.iter().filter(|&&error| error < limit).count() as f64 / headings.len() as f64;
        assert!(within(0.02) > 0.87 && within(0.025) > 0.97 && within(0.045) == 1.0);
    }
}
