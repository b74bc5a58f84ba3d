//! Which poses and links are worth keeping, by the covariance between two poses.

use fossor_core::Pose;
use fossor_graph::{Edge, Graph, difference};
use nalgebra::{Matrix6, Vector6};

/// At most this many of the nearest poses are looked at.
const CANDIDATES: usize = 12;

/// The limits of [`LinkGates::link`].
pub(super) struct LinkGates {
    /// Poses that are probably this near may overlap.
    pub overlap_m: f64,
    /// The minimum information gain of a link, in nats.
    pub min_gain: f64,
    /// The information that a registration is expected to have.
    pub nominal: Matrix6<f64>,
}

/// The information gain of a measurement of a relative pose, in nats.
pub(super) fn gain(relative: &Matrix6<f64>, information: &Matrix6<f64>) -> f64 {
    (Matrix6::identity() + relative * information).determinant().ln() / 2.0
}

/// Whether on every axis the pose is within its bound with more than this probability.
fn is_within(relative: &Pose, covariance: &Matrix6<f64>, bounds: Vector6<f64>, probability: f64) -> bool {
    // The logistic curve is within 0.01 of the normal distribution.
    let below = |deviations: f64| 1.0 / (1.0 + (-1.702 * deviations).exp());
    let offsets = difference(relative, &Pose::identity());
    (0..6).all(|axis| {
        let sigma = covariance[(axis, axis)].max(1e-18).sqrt();
        below((bounds[axis] - offsets[axis]) / sigma) - below((-bounds[axis] - offsets[axis]) / sigma) > probability
    })
}

impl LinkGates {
    /// Links the newest node to the earlier ones where that is informative, by the edges that `register`
    /// finds from the earlier node and a guess. Returns whether the node is worth keeping.
    pub fn link(&self, graph: &mut Graph, mut register: impl FnMut(usize, &Pose) -> Vec<Edge>) -> bool {
        let newest = graph.nodes.len() - 1;
        let distance_m = |graph: &Graph, node: usize| graph.relative([node, newest]).translation.vector.norm();
        let mut waiting: Vec<usize> = (0..newest).collect();
        waiting.sort_by(|&a, &b| distance_m(graph, a).total_cmp(&distance_m(graph, b)));
        waiting.truncate(CANDIDATES);

        let mut is_linked = false;
        let mut is_redundant = false;
        while let Some(marginals) = graph.marginals() {
            let mut edges = Vec::new();
            let unbounded = f64::INFINITY;
            while edges.is_empty() && !waiting.is_empty() {
                let old = waiting.remove(0);
                let relative = graph.relative([old, newest]);
                let covariance = marginals.between([old, newest]);
                is_redundant |= is_within(&relative, &covariance, Vector6::new(0.5, 0.5, 0.5, 0.3, 0.3, 0.3), 0.9);
                let overlap =
                    Vector6::new(self.overlap_m, self.overlap_m, self.overlap_m, unbounded, unbounded, unbounded);
                let is_promising = gain(&covariance, &self.nominal) > self.min_gain;
                if old + 1 < newest && is_promising && is_within(&relative, &covariance, overlap, 0.1) {
                    edges = register(old, &relative);
                    let is_informative =
                        edges.first().and_then(Edge::pose).is_some_and(|it| gain(&covariance, it.1) > self.min_gain);
                    if !is_informative {
                        edges.clear();
                    }
                }
            }
            if edges.is_empty() {
                break;
            }
            waiting.retain(|old| edges.iter().all(|edge| edge.nodes[0] != *old));
            graph.edges.extend(edges);
            graph.optimize(5);
            is_linked = true;
        }
        is_linked || !is_redundant
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::circle;
    use crate::testing::noise;
    use fossor_core::Random;
    use fossor_graph::{Freedom, information_of};
    use rayon::prelude::*;

    const SIGMA_M: f64 = 0.02;
    const SIGMA_RAD: f64 = 0.004;

    /// Two laps of 100 m: the graph, and its root mean square error.
    fn laps(seed: u64, min_gain: f64) -> (Graph, f64) {
        let truth = circle(15.9, 100, 2.0);
        let information = information_of(SIGMA_M, SIGMA_RAD);
        let gates = LinkGates { overlap_m: 3.0, min_gain, nominal: information };
        let measure = |[a, b]: [usize; 2]| {
            let mut random = Random::new(seed).indexed((a * 1000 + b) as u64);
            Edge::between(
                [a, b],
                truth[a].inv_mul(&truth[b]) * noise(&mut random, (SIGMA_M, SIGMA_RAD), Freedom::Spatial),
                information,
            )
        };
        let mut graph = Graph::default();
        graph.add_node(truth[0], Freedom::Spatial);
        for new in 1..truth.len() {
            graph.edges.push(measure([new - 1, new]));
            graph.add_node(graph.nodes[new - 1].pose * graph.edges.last().unwrap().pose().unwrap().0, Freedom::Spatial);
            let overlaps = |old: usize| truth[old].inv_mul(&truth[new]).translation.vector.norm() < 4.5;
            assert!(
                gates.link(&mut graph, |old, _| overlaps(old).then(|| measure([old, new])).into_iter().collect())
                    || new >= 50
            );
        }
        let squares =
            graph.nodes.iter().zip(&truth).map(|(node, pose)| difference(&node.pose, pose).xyz().norm_squared());
        let error_m = (squares.sum::<f64>() / truth.len() as f64).sqrt();
        (graph, error_m)
    }

    #[test]
    fn under_half_of_the_links_give_most_of_the_accuracy() {
        let medians = |min_gain| {
            let runs: Vec<_> = (0..10).into_par_iter().map(|seed| laps(seed, min_gain)).collect();
            let median = |of: &dyn Fn(&(Graph, f64)) -> f64| {
                let mut values: Vec<f64> = runs.iter().map(of).collect();
                values.sort_by(f64::total_cmp);
                values[values.len() / 2]
            };
            (median(&|run| run.1), median(&|run| (run.0.edges.len() - 99) as f64))
        };
        let [open, gated, all] = [f64::INFINITY, 3.0, 0.0].map(medians);
        assert!(
            gated.0 <= open.0 / 3.0 && gated.0 <= 1.7 * all.0 && gated.1 <= 0.5 * all.1,
            "{open:?} {gated:?} {all:?}"
        );
    }

    #[test]
    fn the_gain_is_half_the_change_in_the_log_determinant_only_with_the_cross_covariance() {
        let mut graph = laps(1, f64::INFINITY).0;
        let information = information_of(SIGMA_M, SIGMA_RAD);
        graph.nodes.truncate(8);
        graph.edges.truncate(7);
        let log_determinant = |graph: &Graph| {
            let marginals = graph.marginals().unwrap();
            let columns: Vec<_> = (1..8).map(|node| marginals.with(node)).collect();
            let whole =
                nalgebra::DMatrix::from_fn(42, 42, |row, at| columns[at / 6][row / 6 + 1][(row % 6, at % 6)] * 1e4);
            -whole.determinant().ln()
        };
        let marginals = graph.marginals().unwrap();
        let [exact, without_cross] =
            [marginals.between([4, 7]), marginals.of(4) + marginals.of(7)].map(|it| gain(&it, &information));
        let before = log_determinant(&graph);
        graph.edges.push(Edge::between([4, 7], graph.relative([4, 7]), information));
        let change = (log_determinant(&graph) - before) / 2.0;
        assert!(
            (exact - change).abs() < 1e-6 && (without_cross - change).abs() > 1.0,
            "{exact} {without_cross} {change}"
        );
    }
}
