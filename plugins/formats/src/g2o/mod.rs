//! Pose graphs in g2o's text format: poses and points, in the plane or in space.
//!
//! Vertex lines are optional. Information matrices are kept as the file states them, translation first. In
//! space, g2o states them for the vector part of the error's quaternion, which is half its rotation vector.

mod read;

pub use read::{parse, read};

use fossor_geometry::Pose;
use fossor_geometry::yaw;
use nalgebra::Matrix6;
use std::io::{self, Write};

/// What a vertex is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// `VERTEX_SE3:QUAT`.
    Pose,
    /// `VERTEX_SE2`.
    PlanarPose,
    /// `VERTEX_TRACKXYZ`.
    Point,
    /// `VERTEX_XY`.
    PlanarPoint,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Pose, Self::PlanarPose, Self::Point, Self::PlanarPoint];

    fn vertex_tag(self) -> &'static str {
        match self {
            Self::Pose => "VERTEX_SE3:QUAT",
            Self::PlanarPose => "VERTEX_SE2",
            Self::Point => "VERTEX_TRACKXYZ",
            Self::PlanarPoint => "VERTEX_XY",
        }
    }

    /// The tag of an edge to such a vertex.
    fn edge_tag(self) -> &'static str {
        match self {
            Self::Pose => "EDGE_SE3:QUAT",
            Self::PlanarPose => "EDGE_SE2",
            Self::Point => "EDGE_SE3_TRACKXYZ",
            Self::PlanarPoint => "EDGE_SE2_XY",
        }
    }

    /// Which of a pose's six degrees of freedom it has.
    fn axes(self) -> &'static [usize] {
        match self {
            Self::Pose => &[0, 1, 2, 3, 4, 5],
            Self::PlanarPose => &[0, 1, 5],
            Self::Point => &[0, 1, 2],
            Self::PlanarPoint => &[0, 1],
        }
    }

    /// The row and column of each number of an information matrix.
    fn upper_triangle(self) -> impl Iterator<Item = (usize, usize)> {
        let axes = self.axes();
        (0..axes.len()).flat_map(move |row| axes[row..].iter().map(move |&column| (axes[row], column)))
    }

    fn write(self, out: &mut dyn Write, pose: &Pose) -> io::Result<()> {
        let [x, y, z] = pose.translation.vector.into();
        let [i, j, k, w] = pose.rotation.coords.into();
        let numbers: &[f64] = match self {
            Self::Pose => &[x, y, z, i, j, k, w],
            Self::PlanarPose => &[x, y, yaw(pose)],
            Self::Point => &[x, y, z],
            Self::PlanarPoint => &[x, y],
        };
        for number in numbers {
            write!(out, " {number:?}")?;
        }
        Ok(())
    }
}

/// A pose or a point.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Vertex {
    /// Its number in the file.
    pub id: u64,
    /// What it is.
    pub kind: Kind,
    /// Its estimate; the identity if it has no vertex line.
    pub pose: Pose,
    /// Whether a `FIX` line names it.
    pub is_fixed: bool,
}

impl Vertex {
    /// A vertex that is not fixed.
    pub fn new(id: u64, kind: Kind, pose: Pose) -> Self {
        Self { id, kind, pose, is_fixed: false }
    }
}

/// A measurement of a pose or point `b` from a pose `a`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Edge {
    /// The indices, not the ids, of `a` and `b`.
    pub vertices: [usize; 2],
    /// The measurement.
    pub a_from_b: Pose,
    /// Its inverse covariance, as the file states it. Axes that `b` lacks are zero.
    pub information: Matrix6<f64>,
    /// The line that it was read from, which is written back as it was. Clear it after a change.
    pub line: String,
}

impl Edge {
    /// An edge that was not read from a file.
    pub fn new(vertices: [usize; 2], a_from_b: Pose, information: Matrix6<f64>) -> Self {
        Self { vertices, a_from_b, information, line: String::new() }
    }
}

/// A file's content.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct File {
    /// In the order of their ids.
    pub vertices: Vec<Vertex>,
    /// In the file's order.
    pub edges: Vec<Edge>,
    /// The lines that state sensor offsets.
    parameters: Vec<String>,
}

/// Writes all vertices, and then all edges.
pub fn write(out: &mut dyn Write, file: &File) -> io::Result<()> {
    for line in &file.parameters {
        writeln!(out, "{line}")?;
    }
    for Vertex { id, kind, pose, .. } in &file.vertices {
        write!(out, "{} {id}", kind.vertex_tag())?;
        kind.write(out, pose)?;
        writeln!(out)?;
    }
    for edge in &file.edges {
        if edge.line.is_empty() {
            let [a, b] = edge.vertices.map(|index| &file.vertices[index]);
            write!(out, "{} {} {}{}", b.kind.edge_tag(), a.id, b.id, if b.kind == Kind::Point { " 0" } else { "" })?;
            b.kind.write(out, &edge.a_from_b)?;
            for entry in b.kind.upper_triangle() {
                write!(out, " {:?}", edge.information[entry])?;
            }
        }
        writeln!(out, "{}", edge.line)?;
    }
    for vertex in file.vertices.iter().filter(|vertex| vertex.is_fixed) {
        writeln!(out, "FIX {}", vertex.id)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::Lines;
    use fossor_geometry::pose_from_xyz_rpy;
    use proptest::prelude::*;

    fn parsed(text: &str) -> fossor_files::Result<File> {
        parse(Lines::new(text.as_bytes(), "a.g2o")?)
    }

    proptest! {
        #![proptest_config(fossor_geometry::seeded_cases!(128))]

        #[test]
        fn a_graph_reads_back_exactly(xyz in prop::array::uniform3(-1e6..1e6), rpy in prop::array::uniform3(-3.0..3.0), root in prop::array::uniform6(-9.0..9.0)) {
            let pose = pose_from_xyz_rpy(xyz, rpy);
            let root = nalgebra::Vector6::from(root);
            let edge = Edge::new([1, 0], pose, root * root.transpose());
            let vertices = vec![Vertex::new(3, Kind::Pose, pose), Vertex { is_fixed: true, ..Vertex::new(u64::MAX, Kind::Pose, pose) }];
            let file = File { vertices, edges: vec![edge], parameters: Vec::new() };
            let mut text = Vec::new();
            write(&mut text, &file).unwrap();
            let mut read = parsed(&String::from_utf8(text).unwrap()).unwrap();
            read.edges[0].line.clear();
            prop_assert_eq!(read, file);
        }

        #[test]
        fn any_words_give_a_graph_or_an_error(text in "((EDGE_SE2|VERTEX_SE2|EDGE_SE2_XY|FIX)( (0|1|2|-1|nan|1e300)){0,12}\n){0,4}") {
            prop_assert!(parsed(&text).map_or_else(|error| error.to_string().starts_with("a.g2o"), |file| !file.vertices.is_empty()));
        }
    }

    #[test]
    fn vertices_follow_from_edges_and_faults_are_named() {
        let file = parsed("# A remark\r\nEDGE_SE2 7 2 1 0 0 1 0 0 2 0 3\nEDGE_SE2_XY\t7 9 1 0 1 0 1").unwrap();
        let vertices: Vec<_> = file.vertices.iter().map(|vertex| (vertex.id, vertex.kind)).collect();
        assert_eq!(vertices, [(2, Kind::PlanarPose), (7, Kind::PlanarPose), (9, Kind::PlanarPoint)]);
        assert_eq!((file.edges[0].vertices, file.edges[0].information.m66), ([1, 0], 3.0));
        for (text, words) in [
            ("EDGE_SE2 0 1 1 0 0 1 0 0 1 0", "a.g2o:1: `EDGE_SE2` ends early"),
            ("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1 5", "one value too many"),
            ("EDGE_SE2 0 1 1 0 0 1 5 0 1 0 1", "not positive"),
            ("EDGE_SE2 4 4 1 0 0 1 0 0 1 0 1", "vertex 4 to itself"),
            ("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 0 1 0 0", "a.g2o:2: vertex 0 is stated twice"),
            ("VERTEX_XY 0 0 0\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1", "vertex 0 is a `VERTEX_XY`"),
            ("VERTEX_SE2 0 0 0 0\nFIX 3", "a.g2o:2: `FIX` names vertex 3"),
            ("EDGE_SIM3 0 1", "`EDGE_SIM3`"),
            ("", "no vertex"),
        ] {
            let message = parsed(text).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
