//! Graphs from g2o files, and back.

use super::{Edge, Freedom, Graph, Pair};
use fossor_formats::g2o::{self, Kind};
use nalgebra::Vector3;

impl Graph {
    /// The graph of a file: its nodes are the file's vertices, and its edges the file's, in their order.
    pub fn from_g2o(file: &g2o::File) -> Self {
        let mut graph = Self::default();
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
        let edge =
            |&g2o::Edge { vertices, a_from_b, information, .. }: &g2o::Edge| match file.vertices[vertices[1]].kind {
                Kind::Point | Kind::PlanarPoint => {
                    let (seen, information) = (a_from_b.translation.vector, information.fixed_resize(0.0));
                    Edge::of_pairs(vertices, vec![Pair::of_points(seen, Vector3::zeros(), information)])
                }
                _ => Edge::between(vertices, a_from_b, information),
            };
        graph.edges = file.edges.iter().map(edge).collect();
        graph
    }

    /// A file of the poses in space, and of the edges that measure a pose. Ids are node indices.
    pub fn to_g2o(&self) -> g2o::File {
        let mut file = g2o::File::default();
        file.vertices = (0..).zip(&self.nodes).map(|(id, node)| g2o::Vertex::new(id, Kind::Pose, node.pose)).collect();
        let edge = |edge: &Edge| edge.pose().map(|(pose, information)| g2o::Edge::new(edge.nodes, *pose, *information));
        file.edges = self.edges.iter().filter_map(edge).collect();
        file
    }
}
