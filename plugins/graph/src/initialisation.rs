//! An initial estimate from the edges alone, by chordal relaxation: rotations as free matrices in one linear
//! system, then positions in a second.
//!
//! After L. Carlone, R. Tron, K. Daniilidis and F. Dellaert, "Initialization techniques for 3D SLAM",
//! ICRA 2015.

use super::sparse::BlockMatrix;
use super::{Constraint, Freedom, Graph};
use nalgebra::{Matrix3, Matrix6, Rotation3, UnitQuaternion, Vector3};

/// The linear constraint `x[b] = rotation * x[a] + translation`, on unknown 3×3 matrices.
struct Term {
    rotation: Matrix3<f64>,
    translation: Matrix3<f64>,
    weight: f64,
}

fn padded(block: Matrix3<f64>) -> Matrix6<f64> {
    block.fixed_resize(0.0)
}

/// Solves for the free nodes. The others keep the value that they have in `values`.
fn solve(matrix: &mut BlockMatrix, links: &[[usize; 2]], terms: &[Term], values: &mut [Matrix3<f64>]) -> Option<()> {
    let size = matrix.size();
    let mut rhs = vec![0.0; 3 * size];
    matrix.clear();
    for (link, (&[a, b], Term { rotation, translation, weight })) in links.iter().zip(terms).enumerate() {
        let diagonal = padded(Matrix3::identity() * *weight);
        matrix.add_diagonal_block(a, &diagonal);
        matrix.add_diagonal_block(b, &diagonal);
        matrix.add_off_diagonal_block(link, [a, b], &padded(rotation.transpose() * -*weight));
        let known = |node: usize| if matrix.rows_of(node).next().is_some() { Matrix3::zeros() } else { values[node] };
        let residual = (rotation * known(a) + translation - known(b)) * *weight;
        for (node, term) in [(a, -rotation.tr_mul(&residual)), (b, residual)] {
            for (row, axis) in matrix.rows_of(node) {
                for column in 0..3 {
                    rhs[column * size + row] += term[(axis, column)];
                }
            }
        }
    }
    if !matrix.factorise(0.0) {
        return None;
    }
    matrix.solve(&mut rhs);
    for (node, value) in values.iter_mut().enumerate() {
        for (row, axis) in matrix.rows_of(node) {
            for column in 0..3 {
                value[(axis, column)] = rhs[column * size + row];
            }
        }
    }
    rhs.iter().all(|value| value.is_finite()).then_some(())
}

fn nearest_rotation(matrix: &Matrix3<f64>, freedom: Freedom) -> Option<UnitQuaternion<f64>> {
    if freedom == Freedom::Planar {
        return Some(UnitQuaternion::new(Vector3::z() * (matrix.m21 - matrix.m12).atan2(matrix.m11 + matrix.m22)));
    }
    let svd = matrix.try_svd(true, true, 1e-12, 100)?;
    let u = svd.u?;
    let v_t = svd.v_t?;
    let reflection_fix = Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (u * v_t).determinant().signum()));
    Some(Rotation3::from_matrix_unchecked(u * reflection_fix * v_t).into())
}

impl Graph {
    /// Places the nodes from the edges alone, unless they have a lower cost where they are.
    pub fn initialise(&mut self) {
        let before = self.nodes.clone();
        let cost = self.cost();
        if self.place_poses().is_some() {
            self.place_points();
        }
        if self.cost().partial_cmp(&cost).is_none_or(|order| order.is_ge()) {
            self.nodes = before;
        }
    }

    fn place_poses(&mut self) -> Option<()> {
        let edges: Vec<_> = self.edges.iter().filter_map(|edge| Some((edge.nodes, edge.pose()?))).collect();
        let links: Vec<_> = edges.iter().map(|(nodes, _)| *nodes).collect();
        let axes = self.free_axes(&links).into_iter().map(|axes| if axes.is_empty() { axes } else { &[0, 1, 2] });
        let mut matrix = BlockMatrix::new(axes.collect(), &links).filter(|matrix| matrix.size() > 0)?;
        let weight = |information: &Matrix6<f64>, at| information.fixed_view::<3, 3>(at, at).trace().max(1e-9);

        // Rotations, transposed so that each edge multiplies from the left.
        let transposed = |rotation: &UnitQuaternion<f64>| rotation.inverse().to_rotation_matrix().into_inner();
        let mut values: Vec<_> = self.nodes.iter().map(|node| transposed(&node.pose.rotation)).collect();
        let terms = edges.iter().map(|(_, (a_from_b, information))| Term {
            rotation: transposed(&a_from_b.rotation),
            translation: Matrix3::zeros(),
            weight: weight(information, 3),
        });
        solve(&mut matrix, &links, &terms.collect::<Vec<_>>(), &mut values)?;
        for (index, node) in self.nodes.iter_mut().enumerate() {
            if matrix.rows_of(index).next().is_some() {
                node.pose.rotation = nearest_rotation(&values[index].transpose(), node.freedom)?;
            }
        }

        // Translations, in the first column.
        let mut values: Vec<_> = self.nodes.iter().map(|node| node.pose.translation.vector.fixed_resize(0.0)).collect();
        let terms = edges.iter().map(|([a, _], (a_from_b, information))| Term {
            rotation: Matrix3::identity(),
            translation: (self.nodes[*a].pose.rotation * a_from_b.translation.vector).fixed_resize(0.0),
            weight: weight(information, 0),
        });
        solve(&mut matrix, &links, &terms.collect::<Vec<_>>(), &mut values)?;
        for (node, value) in self.nodes.iter_mut().zip(values) {
            node.pose.translation.vector = value.column(0).into();
        }
        Some(())
    }

    /// Puts each point where it was first seen.
    fn place_points(&mut self) {
        for edge in self.edges.iter().rev() {
            let [a, b] = edge.nodes;
            if let Constraint::Pairs(pairs) = &edge.constraint
                && let Some(pair) = pairs.first()
                && matches!(self.nodes[b].freedom, Freedom::Point | Freedom::PlanarPoint)
            {
                let seen = self.nodes[a].pose.transform_point(&pair.in_a.into());
                self.nodes[b].pose.translation.vector = seen.coords;
            }
        }
    }
}
