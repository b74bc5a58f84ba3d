//! Optimising a graph of which some loop edges are false.
//!
//! Stated covariances are often wrong by orders of magnitude, so only their ratios are used, and the
//! scale comes from the residuals. The graph grows from what is safe: the chain of consecutive
//! poses, and the loops that a short cycle confirms. Cauchy weights then expose false loops that
//! confirm each other. Any other edge joins once the graph, with its uncertainty, can take it in
//! cheaply. So false edges seldom enter the factorisation, which they would make dense, and the
//! result is the plain least-squares optimum of the true ones.

use super::{Edge, Graph, Kernel, Solution};
use fossor_geometry::{Pose, UnionFind};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::collections::VecDeque;

/// The search for a short cycle gives up after so many nodes.
const NEIGHBOURHOOD: usize = 150;
/// An edge is false beyond both so many medians and so many 99th percentiles of the squared errors.
/// Real errors have long tails: on public graphs, true edges reach 200 medians and 8 such percentiles.
const MEDIANS: f64 = 100.0;
const PERCENTILES: f64 = 20.0;
const ROUNDS: usize = 30;

/// The value that `share` of the values lie below. It is never zero, as it is for exact edges.
fn quantile(values: Vec<f64>, share: f32) -> f64 {
    fossor_geometry::quantile(values, share).map_or(1.0, |value| value.max(1e-9))
}

impl Graph {
    /// The squared error of an edge against the shortest other way between its nodes, for each step of
    /// that way. Of several ways the best counts, because any of them may hold a false edge.
    fn cycle_error(&self, edge: usize, incident: &[Vec<usize>]) -> Option<f64> {
        let [start, goal] = self.edges[edge].nodes;
        let (mut queue, mut seen) = (VecDeque::from([(start, Pose::identity(), 1.0)]), FxHashSet::default());
        seen.insert(start);
        let mut least: Option<f64> = None;
        while let Some((node, start_from_node, steps)) = queue.pop_front().filter(|_| seen.len() < NEIGHBOURHOOD) {
            for other in incident[node].iter().filter(|&&other| other != edge).take(32).map(|&it| &self.edges[it]) {
                let ([a, b], Some((a_from_b, _))) = (other.nodes, other.pose()) else { continue };
                let next = if a == node { b } else { a };
                if next == goal || seen.insert(next) {
                    let pose = start_from_node * if a == node { *a_from_b } else { a_from_b.inverse() };
                    if next == goal {
                        let error = self.edges[edge].constraint.cost(&pose, Kernel::Squared) / steps;
                        least = Some(least.map_or(error, |least| least.min(error)));
                    } else {
                        queue.push_back((next, pose, steps + 1.0));
                    }
                }
            }
        }
        least
    }

    /// Which edges to start from, and which of those are never doubted.
    fn safe_edges(&self) -> (Vec<bool>, Vec<bool>) {
        let mut incident = vec![Vec::new(); self.nodes.len()];
        for (index, edge) in self.edges.iter().enumerate() {
            edge.nodes.iter().for_each(|&node| incident[node].push(index));
        }
        let errors: Vec<_> = (0..self.edges.len()).into_par_iter().map(|it| self.cycle_error(it, &incident)).collect();
        // The lower quartile is that of true edges even where most of the loops are false.
        let limit = MEDIANS * quantile(errors.iter().flatten().copied().collect(), 0.25);
        let error = |edge: usize| errors[edge].unwrap_or(f64::INFINITY);

        // A tree that spans the graph: the chain first, then the best confirmed of the rest.
        let mut rank = vec![0usize; self.nodes.len()];
        (1..rank.len()).for_each(|node| rank[node] = rank[node - 1] + usize::from(self.nodes[node].freedom.is_pose()));
        let is_loop = |edge: &Edge| edge.pose().is_none() || rank[edge.nodes[0]].abs_diff(rank[edge.nodes[1]]) > 1;
        let mut order: Vec<usize> = (0..self.edges.len()).collect();
        order.sort_by(|&a, &b| {
            is_loop(&self.edges[a]).cmp(&is_loop(&self.edges[b])).then(error(a).total_cmp(&error(b)))
        });
        let (mut parts, mut is_sure) = (UnionFind::new(self.nodes.len()), vec![false; order.len()]);
        for edge in order {
            let [a, b] = self.edges[edge].nodes;
            is_sure[edge] = parts.union(a, b);
        }
        ((0..is_sure.len()).map(|edge| is_sure[edge] || error(edge) <= limit).collect(), is_sure)
    }

    /// Optimises from no start, and removes the edges that turn out false. Returns their former indices.
    pub fn optimize_robustly(&mut self) -> (Solution, Vec<usize>) {
        let (mut is_in, is_sure) = self.safe_edges();
        let all = std::mem::take(&mut self.edges);
        let chosen = |is_in: &[bool], kernel: Kernel| -> Vec<Edge> {
            let with_kernel =
                |it: usize| all[it].clone().with_kernel(if is_sure[it] { Kernel::Squared } else { kernel });
            (0..all.len()).filter(|&edge| is_in[edge]).map(with_kernel).collect()
        };
        let errors = |graph: &Self, is_in: &[bool]| -> Vec<f64> {
            (0..all.len()).filter(|&it| is_in[it] && !is_sure[it]).map(|it| graph.squared_error(&all[it])).collect()
        };

        self.edges = chosen(&is_in, Kernel::Squared);
        self.initialise();
        self.optimize(3);
        let mut median = quantile(errors(self, &is_in), 0.5);
        for _ in 0..ROUNDS {
            self.edges = chosen(&is_in, Kernel::Cauchy(4.0 * median));
            let before = self.cost();
            let after = self.optimize(2).cost;
            median = quantile(errors(self, &is_in), 0.5);
            if after > 0.995 * before {
                break;
            }
        }
        (0..all.len()).for_each(|it| is_in[it] &= is_sure[it] || self.squared_error(&all[it]) <= MEDIANS * median);

        let (mut solution, mut is_hopeless) = (Solution::default(), vec![false; all.len()]);
        for round in 1..=ROUNDS {
            self.edges = chosen(&is_in, Kernel::Squared);
            solution = self.optimize(50);
            let errors = errors(self, &is_in);
            // A few loops say little about the scale, so there the stated covariances have their say too.
            let stated = if errors.len() < 20 { 25.0 } else { 0.0 };
            let limit = (MEDIANS * quantile(errors.clone(), 0.5)).max(PERCENTILES * quantile(errors, 0.99)).max(stated);
            let marginals = self.marginals();
            let surprise = |&edge: &usize| match (self.squared_error(&all[edge]), &marginals) {
                (error, Some(marginals)) if error > limit => marginals.surprise(&all[edge]),
                (error, _) => error,
            };
            let waiting: Vec<usize> = (0..all.len()).filter(|&edge| !is_in[edge] && !is_hopeless[edge]).collect();
            let surprises: Vec<f64> = waiting.par_iter().map(surprise).collect();
            // Where the graph is still loose it would take in anything, so the cheapest edges go first.
            let least = surprises.iter().copied().fold(f64::INFINITY, f64::min);
            if least > limit || round == ROUNDS {
                break;
            }
            for (&edge, surprise) in waiting.iter().zip(surprises) {
                is_in[edge] =
                    surprise <= limit.min((10.0 * least).max(limit / 10.0)) || self.squared_error(&all[edge]) <= limit;
                is_hopeless[edge] = surprise > 100.0 * limit;
            }
        }
        (solution, (0..all.len()).filter(|&edge| !is_in[edge]).collect())
    }
}
