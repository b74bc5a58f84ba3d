//! The triangles of mesh files.

use fossor_core::prelude::*;
use fossor_formats::{files, limits};
use ply_rs_bw::parser::{Parser, Reader};
use ply_rs_bw::ply::{Property, PropertyAccess, PropertyAccessResult};
use std::io::{self, BufReader};
use std::path::Path;

/// The extensions that [`read`] knows.
pub(super) const EXTENSIONS: [&str; 3] = ["stl", "obj", "dae"];

/// All meshes of a file as one, with vertex colours if they all have them. Materials are not read.
pub(super) fn read(path: &Path) -> Result<(Cloud, Vec<[u32; 3]>)> {
    let bytes = files::read(path, limits::FILE)?;
    let parse = || mesh_loader::Loader::default().load_from_slice_with_reader(&bytes, path, |_| Ok(Vec::new()));
    let scene =
        std::panic::catch_unwind(parse).map_err(|_| Error::input("the mesh is damaged"))?.map_err(Error::input)?;
    let (mut cloud, mut triangles) = (Cloud::default(), Vec::new());
    for mesh in &scene.meshes {
        let first = cloud.len() as u32;
        if mesh.faces.as_flattened().iter().any(|&corner| corner as usize >= mesh.vertices.len()) {
            return Err(Error::input(format!("a face of `{}` names a vertex that is not there", mesh.name)));
        }
        triangles.extend(mesh.faces.iter().map(|face| face.map(|corner| first + corner)));
        cloud.points.extend(mesh.vertices.iter().copied().map(Point::from));
        cloud.colors.extend(mesh.colors[0].iter().map(|color| [0, 1, 2].map(|channel| (color[channel] * 255.0) as u8)));
    }
    if cloud.colors.len() != cloud.len() {
        cloud.colors.clear();
    }
    if triangles.is_empty() { Err(Error::input("it holds no faces")) } else { Ok((cloud, triangles)) }
}

/// The corners of a PLY face. Other elements have none.
struct Polygon(Vec<i64>);

impl PropertyAccess for Polygon {
    fn new() -> Self {
        Self(Vec::new())
    }

    fn set_property(&mut self, name: &str, property: Property) -> PropertyAccessResult {
        fn widened<T: Into<i64>>(list: Vec<T>) -> Vec<i64> {
            list.into_iter().map(Into::into).collect()
        }
        self.0 = match property {
            _ if !matches!(name, "vertex_indices" | "vertex_index") => return PropertyAccessResult::Ignored,
            Property::ListChar(list) => widened(list),
            Property::ListUChar(list) => widened(list),
            Property::ListShort(list) => widened(list),
            Property::ListUShort(list) => widened(list),
            Property::ListInt(list) => widened(list),
            Property::ListUInt(list) => widened(list),
            _ => return PropertyAccessResult::Ignored,
        };
        PropertyAccessResult::Set
    }
}

/// The faces of a PLY file as triangles over `cloud`, which is its valid vertices. Empty if it has none.
pub(super) fn ply_triangles(path: &Path, cloud: &Cloud) -> io::Result<Vec<[u32; 3]>> {
    let (parser, mut reader) = (Parser::<Polygon>::new(), Reader::new(BufReader::new(std::fs::File::open(path)?)));
    let header = parser.read_header(&mut reader).map_err(io::Error::other)?;
    let Some(faces) = header.elements.values().position(|it| it.name == "face" && it.count > 0) else {
        return Ok(Vec::new());
    };
    let mut polygons = Vec::new();
    for element in header.elements.values().take(faces + 1).filter(|element| !element.properties.is_empty()) {
        polygons = parser.read_payload_for_element(&mut reader, element, &header).map_err(io::Error::other)?;
    }
    let vertices = i64::from(cloud.shape[0]) * i64::from(cloud.shape[1]);
    let mut triangles = Vec::with_capacity(polygons.len());
    for (face, Polygon(corners)) in polygons.iter().enumerate() {
        if let Some(corner) = corners.iter().find(|corner| !(0..vertices).contains(corner)) {
            return Err(io::Error::other(format!("face {face} names vertex {corner}, but there are {vertices}")));
        }
        let valid = |at: usize| match &cloud.indices[..] {
            [] => Some(corners[at] as u32),
            kept => kept.binary_search(&(corners[at] as u32)).ok().map(|point| point as u32),
        };
        triangles.extend((2..corners.len()).filter_map(|last| Some([valid(0)?, valid(last - 1)?, valid(last)?])));
    }
    Ok(triangles)
}
