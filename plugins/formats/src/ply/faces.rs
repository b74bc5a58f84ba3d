//! A PLY file as a mesh.

use super::read::{Element, read_header};
use crate::bytes::Bytes;
use crate::clouds::fields::{Field, Scalar};
use crate::clouds::header::{Header, to_utf8};
use crate::meshes::MeshFile;
use crate::text::Table;
use fossor_files::{Error, Result};
use std::path::Path;

/// The vertex properties that are read. A role is an index into this list.
const ROLES: [&str; 6] = ["x", "y", "z", "red", "green", "blue"];
const RED: usize = 3;

/// The vertices and faces in the content of a file, which errors call `file`.
pub(crate) fn decode_mesh(bytes: &[u8], file: &Path) -> Result<MeshFile> {
    let bytes = to_utf8(bytes)?;
    let mut header = Header::new(&bytes, file);
    let (format, elements) = read_header(&mut header)?;
    let mut model = MeshFile::default();
    let mut faces = Faces::default();
    let mut table = if format == "ascii" { Some(Table::new(header.body_lines()?)?) } else { None };
    let mut body = Bytes(header.body());
    let big_endian = format == "binary_big_endian";
    let last = |name: &str| elements.iter().rposition(|element| element.name == name && element.count > 0);
    let needed = if let Some(faces) = last("face")
        && let Some(vertices) = last("vertex")
    {
        faces.max(vertices) + 1
    } else {
        0
    };
    for element in elements[..needed].iter().filter(|element| !element.properties.is_empty()) {
        let roles: Vec<_> =
            element.properties.iter().map(|property| ROLES.iter().position(|role| *role == property.name)).collect();
        if element.name == "vertex" && (0..3).any(|axis| !roles.contains(&Some(axis))) {
            return Err(header.error("its vertices lack `x`, `y` or `z`"));
        }
        let cut_off =
            || Error::input(format!("it is cut off within its {} elements `{}`", element.count, element.name));
        for _ in 0..element.count {
            if let Some(table) = &mut table {
                let row = table.next_row()?.ok_or_else(cut_off)?;
                let mut columns = 0..;
                add(element, &roles, &mut model, &mut faces, |_| row.number(columns.next().unwrap_or(0)))?;
            } else {
                add(element, &roles, &mut model, &mut faces, |scalar| {
                    let data = body.take(scalar.size() as u64).map_err(|_| cut_off())?;
                    Ok(Field { name: "", scalar, data, stride: 0, big_endian }.get(0))
                })?;
            }
        }
    }
    for (face, (&start, &end)) in [0].iter().chain(&faces.ends).zip(&faces.ends).enumerate() {
        model.add_polygon(&faces.corners[start..end]).map_err(|error| error.within(format_args!("face {face}")))?;
    }
    Ok(model)
}

/// Faces are buffered here, since they may come before the vertices.
#[derive(Default)]
struct Faces {
    corners: Vec<i64>,
    ends: Vec<usize>,
}

/// Reads one element, whose values `next` gives.
fn add(
    element: &Element,
    roles: &[Option<usize>],
    model: &mut MeshFile,
    faces: &mut Faces,
    mut next: impl FnMut(Scalar) -> Result<f64>,
) -> Result<()> {
    let mut values = [0.0; ROLES.len()];
    for (property, role) in element.properties.iter().zip(roles) {
        if let Some(length) = property.length {
            let holds_corners = element.name == "face" && property.name.starts_with("vertex_ind");
            for _ in 0..next(length)? as u64 {
                let value = next(property.scalar)?;
                if holds_corners {
                    faces.corners.push(value as i64);
                }
            }
            if holds_corners {
                faces.ends.push(faces.corners.len());
            }
        } else {
            let value = next(property.scalar)?;
            if let Some(role) = *role {
                values[role] = value * if role >= RED && property.scalar.is_float() { 255.0 } else { 1.0 };
            }
        }
    }
    if element.name == "vertex" {
        let [x, y, z, color @ ..] = values;
        model.vertices.push([x, y, z].into());
        if roles.contains(&Some(RED)) {
            model.colors.push(color.map(|channel| channel.round() as u8));
        }
    }
    Ok(())
}
