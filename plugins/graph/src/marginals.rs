//! Marginal covariances of nodes, from the Cholesky factor of the Hessian.

use super::sparse::BlockMatrix;
use super::{Edge, Graph, Kernel, adjoint};
use nalgebra::Matrix6;

/// The covariances of a graph's nodes at the current estimate. They are zero along fixed axes.
pub struct Marginals<'a> {
    graph: &'a Graph,
    matrix: BlockMatrix,
}

impl Graph {
    /// The graph's covariances. `None` if its edges leave some direction unconstrained.
    pub fn marginals(&self) -> Option<Marginals<'_>> {
        let mut matrix = self.empty_hessian()?;
        self.linearise(&mut matrix);
        (matrix.size() == 0 || matrix.factorise(1e-14)).then_some(Marginals { graph: self, matrix })
    }
}

impl Marginals<'_> {
    /// For each of `nodes`, its covariance with the sum of some nodes' motions, each times a matrix.
    fn with_sum(&self, sum: &[(usize, Matrix6<f64>)], nodes: impl Iterator<Item = usize>) -> Vec<Matrix6<f64>> {
        let size = self.matrix.size();
        let mut rhs = vec![0.0; 6 * size];
        for (node, factor) in sum {
            for (row, axis) in self.matrix.rows_of(*node) {
                for column in 0..6 {
                    rhs[column * size + row] += factor[(column, axis)];
                }
            }
        }
        self.matrix.solve(&mut rhs);
        let block = |node| {
            let mut block = Matrix6::zeros();
            for (row, axis) in self.matrix.rows_of(node) {
                for column in 0..6 {
                    block[(axis, column)] = rhs[column * size + row];
                }
            }
            block
        };
        nodes.map(block).collect()
    }

    /// The cross-covariance of every node, in the rows, with `node`, in the columns.
    pub fn with(&self, node: usize) -> Vec<Matrix6<f64>> {
        self.with_sum(&[(node, Matrix6::identity())], 0..self.graph.nodes.len())
    }

    /// The covariance of one node, in its own axes.
    pub fn of(&self, node: usize) -> Matrix6<f64> {
        self.with_sum(&[(node, Matrix6::identity())], [node].into_iter())[0]
    }

    /// The covariance of [`Graph::relative`], in the second node's axes.
    pub fn between(&self, [a, b]: [usize; 2]) -> Matrix6<f64> {
        let by_a = -adjoint(&self.graph.relative([b, a]));
        let blocks = self.with_sum(&[(a, by_a), (b, Matrix6::identity())], [a, b].into_iter());
        by_a * blocks[0] + blocks[1]
    }

    /// The squared Mahalanobis distance of an edge's innovation: by how much χ² would rise if the edge were added.
    pub fn chi2_increase(&self, edge: &Edge) -> f64 {
        let quadratic = edge.constraint.linearise(&self.graph.relative(edge.nodes), Kernel::Squared);
        let covariance = self.between(edge.nodes);
        let step =
            (Matrix6::identity() + covariance * quadratic.hessian).lu().solve(&(covariance * quadratic.gradient));
        step.map_or(quadratic.cost, |step| (quadratic.cost - quadratic.gradient.dot(&step)).max(0.0))
    }
}
