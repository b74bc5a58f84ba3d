//! Optimising a graph of which some loop closures are outliers.
//!
//! Stated covariances are often wrong by orders of magnitude, so only their ratios are used, and the
//! scale comes from the residuals. The inlier set starts with the chain of consecutive poses, and the
//! loop closures that a short cycle confirms. Cauchy weights then expose outliers that confirm each
//! other. Any other edge is added once its Mahalanobis distance under the graph's covariance is
//! small. So outliers seldom enter the factorisation, which they would make dense, and the result is
//! the plain least-squares optimum of the inliers.

use super::{Edge, Graph, Kernel, Solution};
use fossor_geometry::{Pose, UnionFind, quantile};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::collections::VecDeque;

/// The search for a short cycle gives up after visiting this many nodes.
const MAX_CYCLE_SEARCH_NODES: usize = 150;
/// It follows at most this many edges of each node.
const MAX_CYCLE_SEARCH_DEGREE: usize = 32;
/// An edge is an outlier if its squared error exceeds both this multiple of the median and the next of the 99th
/// percentile. Real errors have long tails: on public graphs, inliers reach 200 medians and 8 such percentiles.
const OUTLIER_MEDIAN_FACTOR: f64 = 100.0;
const OUTLIER_P99_FACTOR: f64 = 20.0;
const MAX_ROUNDS: usize = 30;

/// A quantile of squared errors, as a scale for others. It is positive even if the edges are exact.
fn error_scale(squared_errors: &[f64], fraction: f32) -> f64 {
    quantile(squared_errors.iter().copied(), fraction).map_or(1.0, |value| value.max(1e-9))
}

/// The squared error beyond which an edge is an outlier, given those of the inlier loop closures.
fn outlier_threshold(squared_errors: &[f64]) -> f64 {
    // A few loop closures say little about the scale, so the stated covariances then set a floor of five sigma.
    let floor = if squared_errors.len() < 20 { 25.0 } else { 0.0 };
    let by_median = OUTLIER_MEDIAN_FACTOR * error_scale(squared_errors, 0.5);
    let by_p99 = OUTLIER_P99_FACTOR * error_scale(squared_errors, 0.99);
    by_median.max(by_p99).max(floor)
}

/// All of a graph's edges, and which of them count as inliers for now.
struct EdgeSelection {
    edges: Vec<Edge>,
    is_inlier: Vec<bool>,
    /// The edges of the spanning tree are always inliers.
    is_in_tree: Vec<bool>,
}

impl EdgeSelection {
    /// The inliers, with `kernel` on those outside the spanning tree.
    fn inliers(&self, kernel: Kernel) -> Vec<Edge> {
        let with_kernel = |edge: usize| {
            self.edges[edge].clone().with_kernel(if self.is_in_tree[edge] { Kernel::Squared } else { kernel })
        };
        (0..self.edges.len()).filter(|&edge| self.is_inlier[edge]).map(with_kernel).collect()
    }

    fn outliers(&self) -> impl Iterator<Item = usize> {
        (0..self.edges.len()).filter(|&edge| !self.is_inlier[edge])
    }

    /// The squared errors of the inliers outside the spanning tree.
    fn loop_errors(&self, graph: &Graph) -> Vec<f64> {
        let loops = (0..self.edges.len()).filter(|&edge| self.is_inlier[edge] && !self.is_in_tree[edge]);
        loops.map(|edge| graph.squared_error(&self.edges[edge])).collect()
    }
}

impl Graph {
    /// Optimises without an initial estimate, and removes the outlier edges. Returns their former indices.
    pub fn optimize_robustly(&mut self) -> (Solution, Vec<usize>) {
        let mut selection = self.take_edges();
        self.edges = selection.inliers(Kernel::Squared);
        self.initialise();
        self.optimize(3);
        self.reject_outliers(&mut selection);
        let solution = self.grow_inliers(&mut selection);
        (solution, selection.outliers().collect())
    }

    /// Takes all edges out of the graph. The first inliers are a spanning tree and what short cycles confirm.
    fn take_edges(&mut self) -> EdgeSelection {
        let mut incident = vec![Vec::new(); self.nodes.len()];
        for (index, edge) in self.edges.iter().enumerate() {
            for node in edge.nodes {
                incident[node].push(index);
            }
        }
        let errors: Vec<_> =
            (0..self.edges.len()).into_par_iter().map(|edge| self.cycle_error(edge, &incident)).collect();
        let known_errors: Vec<f64> = errors.iter().flatten().copied().collect();
        // The lower quartile is that of inliers even where most of the loop closures are outliers.
        let threshold = OUTLIER_MEDIAN_FACTOR * error_scale(&known_errors, 0.25);
        let error = |edge: usize| errors[edge].unwrap_or(f64::INFINITY);

        let is_in_tree = self.spanning_tree(error);
        let is_inlier = (0..self.edges.len()).map(|edge| is_in_tree[edge] || error(edge) <= threshold).collect();
        EdgeSelection { edges: std::mem::take(&mut self.edges), is_inlier, is_in_tree }
    }

    /// The squared error of an edge against the shortest other path between its nodes, divided by that path's
    /// length in edges. Of several paths the best counts, because any of them may hold an outlier.
    fn cycle_error(&self, edge: usize, incident: &[Vec<usize>]) -> Option<f64> {
        let [start, goal] = self.edges[edge].nodes;
        let mut queue = VecDeque::from([(start, Pose::identity(), 1.0)]);
        let mut visited = FxHashSet::default();
        visited.insert(start);
        let mut min_error: Option<f64> = None;
        while let Some((node, start_from_node, steps)) = queue.pop_front()
            && visited.len() < MAX_CYCLE_SEARCH_NODES
        {
            for &other in incident[node].iter().filter(|&&other| other != edge).take(MAX_CYCLE_SEARCH_DEGREE) {
                let [a, b] = self.edges[other].nodes;
                let Some((a_from_b, _)) = self.edges[other].pose() else { continue };
                let next = if a == node { b } else { a };
                if next != goal && !visited.insert(next) {
                    continue;
                }
                let start_from_next = start_from_node * if a == node { *a_from_b } else { a_from_b.inverse() };
                if next == goal {
                    let error = self.edges[edge].constraint.cost(&start_from_next, Kernel::Squared) / steps;
                    min_error = Some(min_error.map_or(error, |min_error| min_error.min(error)));
                } else {
                    queue.push_back((next, start_from_next, steps + 1.0));
                }
            }
        }
        min_error
    }

    /// Marks the edges of a spanning tree, by Kruskal's algorithm: the chain of consecutive poses first, then the
    /// loop closures with the smallest `error`.
    fn spanning_tree(&self, error: impl Fn(usize) -> f64) -> Vec<bool> {
        let mut rank = vec![0usize; self.nodes.len()];
        for node in 1..rank.len() {
            rank[node] = rank[node - 1] + usize::from(self.nodes[node].freedom.is_pose());
        }
        let is_loop = |edge: &Edge| edge.pose().is_none() || rank[edge.nodes[0]].abs_diff(rank[edge.nodes[1]]) > 1;
        let mut order: Vec<usize> = (0..self.edges.len()).collect();
        order.sort_by(|&a, &b| {
            is_loop(&self.edges[a]).cmp(&is_loop(&self.edges[b])).then(error(a).total_cmp(&error(b)))
        });
        let mut components = UnionFind::new(self.nodes.len());
        let mut is_in_tree = vec![false; order.len()];
        for edge in order {
            let [a, b] = self.edges[edge].nodes;
            is_in_tree[edge] = components.union(a, b);
        }
        is_in_tree
    }

    /// Optimises with a Cauchy kernel scaled to the median error, and rejects the edges whose errors stay large.
    fn reject_outliers(&mut self, selection: &mut EdgeSelection) {
        let mut median = error_scale(&selection.loop_errors(self), 0.5);
        for _ in 0..MAX_ROUNDS {
            self.edges = selection.inliers(Kernel::Cauchy(4.0 * median));
            let before = self.cost();
            let after = self.optimize(2).cost;
            median = error_scale(&selection.loop_errors(self), 0.5);
            if after > 0.995 * before {
                break;
            }
        }
        for (index, edge) in selection.edges.iter().enumerate() {
            selection.is_inlier[index] &=
                selection.is_in_tree[index] || self.squared_error(edge) <= OUTLIER_MEDIAN_FACTOR * median;
        }
    }

    /// Alternates between optimising the inliers and adding the edges that are consistent with the result.
    fn grow_inliers(&mut self, selection: &mut EdgeSelection) -> Solution {
        let mut solution = Solution::default();
        let mut is_ruled_out = vec![false; selection.edges.len()];
        for round in 1..=MAX_ROUNDS {
            self.edges = selection.inliers(Kernel::Squared);
            solution = self.optimize(50);
            let threshold = outlier_threshold(&selection.loop_errors(self));
            let candidates: Vec<usize> = selection.outliers().filter(|&edge| !is_ruled_out[edge]).collect();
            let increases = self.chi2_increases(&selection.edges, &candidates, threshold);
            let min_increase = increases.iter().copied().fold(f64::INFINITY, f64::min);
            if min_increase > threshold || round == MAX_ROUNDS {
                break;
            }
            // Where the covariance is still large any edge would pass, so the most consistent ones go first.
            let gate = threshold.min((10.0 * min_increase).max(threshold / 10.0));
            for (&edge, increase) in candidates.iter().zip(increases) {
                selection.is_inlier[edge] = increase <= gate || self.squared_error(&selection.edges[edge]) <= threshold;
                is_ruled_out[edge] = increase > 100.0 * threshold;
            }
        }
        solution
    }

    /// By how much adding each candidate would raise χ². Its own squared error is an upper bound, which serves if
    /// it is within `threshold` or the graph has no covariances.
    fn chi2_increases(&self, edges: &[Edge], candidates: &[usize], threshold: f64) -> Vec<f64> {
        let marginals = self.marginals();
        let increase = |&candidate: &usize| {
            let edge = &edges[candidate];
            let error = self.squared_error(edge);
            if let Some(marginals) = &marginals
                && error > threshold
            {
                marginals.chi2_increase(edge)
            } else {
                error
            }
        };
        candidates.par_iter().map(increase).collect()
    }
}
