//! Levenberg-Marquardt. It takes plain Gauss-Newton steps for as long as they help.

use super::sparse::Sparse;
use super::{Graph, adjoint};
use fossor_geometry::Pose;
use nalgebra::Vector6;

/// It has converged when a step promises to lower the cost by less than this share.
const TOLERANCE: f64 = 1e-6;
/// Dampings, as shares of the diagonal.
const LEAST_DAMPING: f64 = 1e-14;
const MOST_DAMPING: f64 = 1e6;

/// How an optimisation went.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Solution {
    /// [`Graph::cost`] at the end.
    pub cost: f64,
    /// The steps tried.
    pub iterations: usize,
    /// Whether it reached a minimum.
    pub converged: bool,
}

impl Graph {
    pub(super) fn sparse(&self) -> Option<Sparse> {
        let links: Vec<_> = self.edges.iter().map(|edge| edge.nodes).collect();
        Sparse::new(self.free_axes(&links), &links)
    }

    /// Fills in the Hessian. Returns the downhill gradient, and the cost.
    pub(super) fn linearise(&self, matrix: &mut Sparse) -> (Vec<f64>, f64) {
        let (mut downhill, mut cost) = (vec![0.0; matrix.size()], 0.0);
        matrix.clear();
        for (link, edge) in self.edges.iter().enumerate() {
            let ([a, b], relative) = (edge.nodes, self.relative(edge.nodes));
            let of_b = edge.constraint.linearise(&relative, edge.kernel);
            // Moving `a` changes the relative pose as the opposite motion of `b` would.
            let by_a = -adjoint(&relative.inverse());
            let shared = by_a.transpose() * of_b.hessian;
            matrix.add_own(a, &(shared * by_a));
            matrix.add_own(b, &of_b.hessian);
            matrix.add_shared(link, edge.nodes, &shared);
            for (node, gradient) in [(a, by_a.tr_mul(&of_b.gradient)), (b, of_b.gradient)] {
                matrix.rows_of(node).for_each(|(row, axis)| downhill[row] -= gradient[axis]);
            }
            cost += of_b.cost / 2.0;
        }
        (downhill, cost)
    }

    fn take_step(&mut self, matrix: &Sparse, step: &[f64]) {
        for (index, node) in self.nodes.iter_mut().enumerate() {
            let mut motion = Vector6::zeros();
            matrix.rows_of(index).for_each(|(row, axis)| motion[axis] = step[row]);
            if motion != Vector6::zeros() {
                // Along the arc, so that nodes which swing about a far point keep their distances.
                let (shift, turn) = (motion.xyz(), motion.fixed_rows::<3>(3).into_owned());
                let bent = turn.cross(&shift);
                node.pose *= Pose::new(shift + bent / 2.0 + turn.cross(&bent) / 6.0, turn);
                node.pose.rotation.renormalize_fast();
            }
        }
    }

    /// Moves the nodes to the nearest minimum of the cost, in at most so many steps. The cost never rises.
    pub fn optimize(&mut self, iterations: usize) -> Solution {
        let Some(mut matrix) = self.sparse() else { return Solution { cost: self.cost(), ..Solution::default() } };
        let (mut downhill, cost) = self.linearise(&mut matrix);
        let mut solution = Solution { cost, iterations: 0, converged: matrix.size() == 0 };
        let mut damping = LEAST_DAMPING;
        while !solution.converged && solution.iterations < iterations && damping < MOST_DAMPING {
            solution.iterations += 1;
            if !matrix.factorise(damping) {
                damping = (damping * 100.0).max(1e-10);
                continue;
            }
            let mut step = downhill.clone();
            matrix.solve(&mut step);
            let promised: f64 = step.iter().zip(&downhill).map(|(step, slope)| step * slope / 2.0).sum();
            solution.converged = promised <= TOLERANCE * solution.cost + 1e-18;

            let before = self.nodes.clone();
            self.take_step(&matrix, &step);
            let cost = self.cost();
            if cost <= solution.cost {
                (solution.cost, damping) = (cost, (damping / 10.0).max(LEAST_DAMPING));
                if !solution.converged && solution.iterations < iterations {
                    downhill = self.linearise(&mut matrix).0;
                }
            } else {
                (self.nodes, damping) = (before, (damping * 10.0).max(1e-9));
            }
        }
        solution
    }
}
