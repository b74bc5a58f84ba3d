//! Reading g2o files. A line of an unknown kind is refused, because leaving it out would change the optimum.

use super::{Edge, File, Kind, Vertex};
use crate::limits;
use crate::poses::from_quaternion;
use crate::text::{Lines, excerpt};
use fossor_files::unknown_name;
use fossor_files::{Error, Place, Result};
use fossor_geometry::Pose;
use fossor_geometry::planar_pose;
use nalgebra::Matrix6;
use std::collections::BTreeMap;
use std::path::Path;

const FIX: &str = "FIX";
const OFFSET: &str = "PARAMS_SE3OFFSET";

/// The words of a line after its tag.
struct Words<'a> {
    tag: &'a str,
    rest: std::str::SplitAsciiWhitespace<'a>,
}

impl Words<'_> {
    fn next<T: std::str::FromStr>(&mut self, what: &str, is_valid: fn(&T) -> bool) -> Result<T> {
        let word =
            self.rest.next().ok_or_else(|| Error::input(format!("`{}` ends early: expected {what}", self.tag)))?;
        let wrong = || Error::input(format!("expected {what}, but found `{}`", excerpt(word)));
        word.parse().ok().filter(is_valid).ok_or_else(wrong)
    }

    fn id(&mut self) -> Result<u64> {
        self.next("an id", |_| true)
    }

    fn numbers<const N: usize>(&mut self) -> Result<[f64; N]> {
        let mut numbers = [0.0; N];
        for number in &mut numbers {
            *number = self.next("a finite number", |number: &f64| number.abs() < 1e100)?;
        }
        Ok(numbers)
    }

    fn pose(&mut self, kind: Kind) -> Result<Pose> {
        match kind {
            Kind::Pose => from_quaternion(self.numbers()?, self.numbers()?),
            Kind::PlanarPose => self.numbers().map(|[x, y, yaw]| planar_pose(x, y, yaw)),
            Kind::Point => self.numbers::<3>().map(Pose::from),
            Kind::PlanarPoint => self.numbers().map(|[x, y]| Pose::translation(x, y, 0.0)),
        }
    }

    fn information(&mut self, kind: Kind) -> Result<Matrix6<f64>> {
        let mut matrix = Matrix6::<f64>::zeros();
        for (row, column) in kind.upper_triangle() {
            let [number] = self.numbers()?;
            matrix[(row, column)] = number;
            matrix[(column, row)] = number;
        }
        // The margin allows for a singular matrix that was rounded to a few digits.
        let regularised = matrix + Matrix6::identity() * (1e-5 * matrix.trace().abs() + 1e-100);
        regularised.cholesky().map(|_| matrix).ok_or_else(|| {
            Error::input("the information matrix is not positive; g2o states its upper triangle row by row")
        })
    }
}

#[derive(Default)]
struct Reader {
    file: File,
    /// By vertex id.
    known: BTreeMap<u64, KnownVertex>,
    offsets: BTreeMap<u64, Pose>,
    fixed: Vec<FixedVertex>,
}

struct KnownVertex {
    /// Its index among the vertices read so far.
    index: usize,
    /// Whether it has a vertex line of its own.
    is_stated: bool,
}

/// A vertex that a `FIX` line names.
struct FixedVertex {
    id: u64,
    place: Place,
}

impl Reader {
    fn vertex(&mut self, id: u64, kind: Kind, pose: Option<Pose>) -> Result<usize> {
        let vertices = &mut self.file.vertices;
        let KnownVertex { index, is_stated } = self.known.entry(id).or_insert_with(|| {
            vertices.push(Vertex::new(id, kind, Pose::identity()));
            KnownVertex { index: vertices.len() - 1, is_stated: false }
        });
        let vertex = &mut vertices[*index];
        if vertex.kind != kind {
            let [is, wanted] = [vertex.kind, kind].map(Kind::vertex_tag);
            return Err(Error::input(format!("vertex {id} is a `{is}`, but this line takes it for a `{wanted}`")));
        }
        if let Some(pose) = pose {
            if std::mem::replace(is_stated, true) {
                return Err(Error::input(format!("vertex {id} is stated twice")));
            }
            vertex.pose = pose;
        }
        Ok(*index)
    }

    fn edge(&mut self, kind: Kind, words: &mut Words, line: &str) -> Result<()> {
        let a = words.id()?;
        let b = words.id()?;
        if a == b {
            return Err(Error::input(format!("the edge leads from vertex {a} to itself")));
        }
        let offset = if kind == Kind::Point { Some(words.id()?) } else { None };
        let mut a_from_b = words.pose(kind)?;
        let mut information = words.information(kind)?;
        if let Some(id) = offset
            && (id != 0 || !self.offsets.is_empty())
        {
            let offset =
                self.offsets.get(&id).ok_or_else(|| Error::input(format!("no `{OFFSET} {id}` comes before")))?;
            let rotation = offset.rotation.to_rotation_matrix().into_inner().fixed_resize::<6, 6>(0.0);
            a_from_b = (offset * a_from_b).translation.into();
            information = rotation * information * rotation.transpose();
        }
        let observer = if matches!(kind, Kind::Pose | Kind::Point) { Kind::Pose } else { Kind::PlanarPose };
        let vertices = [self.vertex(a, observer, None)?, self.vertex(b, kind, None)?];
        self.file.edges.push(Edge { vertices, a_from_b, information, line: line.to_owned() });
        limits::EDGES.check("the graph", self.file.edges.len().max(self.file.vertices.len()) as u64).map(drop)
    }

    fn line(&mut self, lines: &Lines) -> Result<()> {
        let line = lines.line().split('#').next().unwrap_or_default().trim();
        let mut rest = line.split_ascii_whitespace();
        let Some(tag) = rest.next() else { return Ok(()) };
        let mut words = Words { tag, rest };
        if let Some(kind) = Kind::ALL.into_iter().find(|kind| kind.edge_tag() == tag) {
            self.edge(kind, &mut words, line)?;
        } else if let Some(kind) = Kind::ALL.into_iter().find(|kind| kind.vertex_tag() == tag) {
            self.vertex(words.id()?, kind, Some(words.pose(kind)?))?;
            limits::EDGES.check("the graph", self.file.vertices.len() as u64)?;
        } else if tag == OFFSET {
            self.offsets.insert(words.id()?, words.pose(Kind::Pose)?);
            self.file.parameters.push(line.to_owned());
        } else if tag == FIX {
            while words.rest.clone().next().is_some() {
                self.fixed.push(FixedVertex { id: words.id()?, place: lines.place() });
            }
        } else {
            let tags = Kind::ALL.into_iter().flat_map(|kind| [kind.vertex_tag(), kind.edge_tag()]).chain([FIX, OFFSET]);
            return Err(unknown_name("g2o tag", &excerpt(tag), tags));
        }
        if let Some(extra) = words.rest.next() {
            return Err(Error::input(format!("`{tag}` has at least one value too many: `{}`", excerpt(extra))));
        }
        Ok(())
    }
}

/// Reads a file, which may be compressed.
pub fn read(path: &Path) -> Result<File> {
    parse(Lines::open(path)?)
}

/// Reads a graph from lines.
pub fn parse(mut lines: Lines) -> Result<File> {
    let mut reader = Reader::default();
    while lines.advance()? {
        reader.line(&lines).map_err(|error| error.at(lines.place()))?;
    }
    let Reader { mut file, known, fixed, .. } = reader;
    if lines.was_cut_off() {
        return Err(lines.error("the file is cut off here"));
    }
    if known.is_empty() {
        return Err(Error::input("it has no vertex and no edge").at(Place::file(lines.file())));
    }
    for FixedVertex { id, place } in fixed {
        let missing = || Error::input(format!("`{FIX}` names vertex {id}, which the graph lacks")).at(place);
        file.vertices[known.get(&id).ok_or_else(missing)?.index].is_fixed = true;
    }
    let mut rank = vec![0; known.len()];
    for (position, vertex) in known.values().enumerate() {
        rank[vertex.index] = position;
    }
    file.vertices.sort_by_key(|vertex| vertex.id);
    for edge in &mut file.edges {
        edge.vertices = edge.vertices.map(|index| rank[index]);
    }
    Ok(file)
}
