//! A PLY file as a mesh.

use super::read::{Element, read_header};
use crate::bytes::Bytes;
use crate::clouds::fields::{Field, Scalar};
use crate::clouds::header::{Header, narrowed};
use crate::meshes::Model;
use crate::text::Table;
use fossor_files::{Error, Result};
use std::path::Path;

const ROLES: [&str; 6] = ["x", "y", "z", "red", "green", "blue"];

/// The vertices and faces in the content of a file, which errors call `file`.
pub(crate) fn decode_mesh(bytes: &[u8], file: &Path) -> Result<Model> {
    let bytes = narrowed(bytes)?;
    let mut header = Header::new(&bytes, file);
    let (format, elements) = read_header(&mut header)?;
    let (mut model, mut faces) = (Model::default(), Faces::default());
    let mut table = (format == "ascii").then(|| Table::new(header.body_lines()?)).transpose()?;
    let (mut body, big_endian) = (Bytes(header.body()), format == "binary_big_endian");
    let last = |name: &str| elements.iter().rposition(|it| it.name == name && it.count > 0);
    let needed = last("face").zip(last("vertex")).map_or(0, |(faces, vertices)| faces.max(vertices) + 1);
    for element in elements[..needed].iter().filter(|element| !element.properties.is_empty()) {
        let roles: Vec<_> =
            element.properties.iter().map(|it| ROLES.iter().position(|role| *role == it.name)).collect();
        if element.name == "vertex" && (0..3).any(|axis| !roles.contains(&Some(axis))) {
            return Err(header.error("its vertices lack `x`, `y` or `z`"));
        }
        let cut_off =
            || Error::input(format!("it is cut off within its {} elements `{}`", element.count, element.name));
        for _ in 0..element.count {
            if let Some(table) = &mut table {
                let (row, mut columns) = (table.next_row()?.ok_or_else(cut_off)?, 0..);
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

/// Faces wait here, since they may come before the vertices.
#[derive(Default)]
struct Faces {
    corners: Vec<i64>,
    ends: Vec<usize>,
}

/// Reads one element, whose values `next` gives.
fn add(
    element: &Element,
    roles: &[Option<usize>],
    model: &mut Model,
    faces: &mut Faces,
    mut next: impl FnMut(Scalar) -> Result<f64>,
) -> Result<()> {
    let mut values = [0.0; ROLES.len()];
    for (property, role) in element.properties.iter().zip(roles) {
        if let Some(length) = property.length {
            let holds_corners = element.name == "face" && property.name.starts_with("vertex_ind");
            for _ in 0..next(length)? as u64 {
                let value = next(property.scalar)?;
                faces.corners.extend(holds_corners.then_some(value as i64));
            }
            faces.ends.extend(holds_corners.then_some(faces.corners.len()));
        } else {
            let value = next(property.scalar)?;
            role.inspect(|&role| {
                values[role] = value * if role >= 3 && property.scalar.is_float() { 255.0 } else { 1.0 }
            });
        }
    }
    if element.name == "vertex" {
        let [x, y, z, color @ ..] = values;
        model.vertices.push([x, y, z].into());
        model.colors.extend(roles.contains(&Some(3)).then(|| color.map(|channel| channel.round() as u8)));
    }
    Ok(())
}
