//! Graphs from g2o files, and back.

use fossor_formats::g2o::{self, Kind};
use fossor_graph::{Constraint, Correspondence, Edge, Freedom, Graph, Kernel};
use nalgebra::{Matrix6, Vector3, Vector6};

/// What the information matrix of an `EDGE_SE3:QUAT` weighs. Other edges mean the same in both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Convention {
    /// The vector part of the error's quaternion, as g2o defines it.
    #[default]
    G2o,
    /// The error's rotation vector, as GTSAM's `readG2o` takes it. Rotations then weigh four times as much.
    Gtsam,
}

/// The information with its rows and its columns of rotation each multiplied by `factor`.
fn scale_rotation(information: &Matrix6<f64>, factor: f64) -> Matrix6<f64> {
    let scales = Vector6::new(1.0, 1.0, 1.0, factor, factor, factor);
    information.component_mul(&(scales * scales.transpose()))
}

/// An edge of a file, which leads to a vertex of this `kind`.
fn edge_of(edge: &g2o::Edge, kind: Kind, convention: Convention) -> Edge {
    let g2o::Edge { vertices, a_from_b, information, .. } = *edge;
    match kind {
        Kind::Point | Kind::PlanarPoint => {
            let pair =
                Correspondence::of_points(a_from_b.translation.vector, Vector3::zeros(), information.fixed_resize(0.0));
            Edge::of_pairs(vertices, vec![pair])
        }
        Kind::Pose if convention == Convention::G2o => {
            let constraint = Constraint::QuaternionPose { a_from_b, information: scale_rotation(&information, 0.5) };
            Edge { nodes: vertices, constraint, kernel: Kernel::Squared }
        }
        _ => Edge::between(vertices, a_from_b, information),
    }
}

/// The graph of a file: its nodes are the file's vertices, and its edges the file's, in their order.
/// In g2o's convention, its cost is half of g2o's chi².
pub fn to_graph(file: &g2o::File, convention: Convention) -> Graph {
    let mut graph = Graph::default();
    for vertex in &file.vertices {
        let freedom = match vertex.kind {
            _ if vertex.is_fixed => Freedom::Fixed,
            Kind::PlanarPose => Freedom::Planar,
            Kind::PlanarPoint => Freedom::PlanarPoint,
            Kind::Point => Freedom::Point,
            _ => Freedom::Spatial,
        };
        graph.add_node(vertex.pose, freedom);
    }
    for edge in &file.edges {
        graph.edges.push(edge_of(edge, file.vertices[edge.vertices[1]].kind, convention));
    }
    graph
}

/// A file of the poses in space, and of the edges that measure a pose, in g2o's convention. Ids are node indices.
pub(crate) fn to_file(graph: &Graph) -> g2o::File {
    let mut file = g2o::File::default();
    file.vertices = (0..).zip(&graph.nodes).map(|(id, node)| g2o::Vertex::new(id, Kind::Pose, node.pose)).collect();
    for edge in &graph.edges {
        if let Some((a_from_b, information)) = edge.pose() {
            file.edges.push(g2o::Edge::new(edge.nodes, *a_from_b, scale_rotation(information, 2.0)));
        }
    }
    file
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::Pose;
    use fossor_core::geometry::pose_from_xyz_rpy;
    use fossor_formats::text::Lines;
    use proptest::prelude::*;

    fn parsed(text: &[u8]) -> g2o::File {
        g2o::parse(Lines::new(text, "a.g2o").unwrap()).unwrap()
    }

    #[test]
    fn the_cost_is_that_of_the_quaternion_s_vector_part_or_of_the_rotation_vector() {
        // The error is 2 m in x, and a rotation about z. The information couples the two by 3.
        let edge = "EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 1  5 0 0 0 0 3  1 0 0 0 0  1 0 0 0  1 0 0  1 0  7";
        let chi2 = |rotation: f64| 5.0 * 4.0 + 2.0 * 3.0 * 2.0 * rotation + 7.0 * rotation * rotation;
        for quaternion in ["0 0 0.6 0.8", "0 0 -0.6 -0.8"] {
            let file = parsed(format!("VERTEX_SE3:QUAT 1 2 0 0 {quaternion}\n{edge}").as_bytes());
            assert!((2.0 * to_graph(&file, Convention::G2o).cost() - chi2(0.6)).abs() < 1e-12);
            let by_gtsam = to_graph(&file, Convention::Gtsam);
            assert!((2.0 * by_gtsam.cost() - chi2(2.0 * 0.6f64.asin())).abs() < 1e-12);
        }
        let planar = parsed(b"VERTEX_SE2 1 2 0 0.6\nEDGE_SE2 0 1 0 0 0  5 0 3  1 0  7");
        assert!((2.0 * to_graph(&planar, Convention::G2o).cost() - chi2(0.6)).abs() < 1e-12);
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn a_written_graph_reads_back_with_its_weights(root in prop::array::uniform6(-9.0..9.0), rpy in prop::array::uniform3(-0.01..0.01)) {
            let information = Matrix6::identity() + Vector6::from(root) * Vector6::from(root).transpose();
            let mut graph = Graph::default();
            let nodes = [Pose::identity(), pose_from_xyz_rpy([0.0; 3], rpy)].map(|pose| graph.add_node(pose, Freedom::Spatial));
            graph.edges.push(Edge::between(nodes, Pose::identity(), information));
            let mut text = Vec::new();
            g2o::write(&mut text, &to_file(&graph)).unwrap();
            let read = to_graph(&parsed(&text), Convention::G2o);
            prop_assert_eq!(read.edges[0].pose(), graph.edges[0].pose());
            prop_assert!((read.cost() / graph.cost() - 1.0).abs() < 1e-4);
        }

    }
}
