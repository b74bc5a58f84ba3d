//! The vertices of a PLY file, in text or in either byte order.

use crate::bytes::Bytes;
use crate::clouds::fields::{self, Field, Rows, Scalar};
use crate::clouds::header::{Header, to_utf8};
use crate::clouds::{Decoded, TimeRule};
use crate::limits;
use crate::text::{Table, excerpt};
use fossor_files::{Error, Result};
use std::path::Path;

pub(super) struct Element {
    pub name: String,
    pub count: u32,
    pub properties: Vec<Property>,
}

pub(super) struct Property {
    pub name: String,
    pub scalar: Scalar,
    /// The type of its length, if it is a list.
    pub length: Option<Scalar>,
}

/// Decodes the vertices in the content of a file, which errors call `file`.
pub fn decode(bytes: &[u8], file: &Path, rule: TimeRule) -> Result<Decoded> {
    let bytes = to_utf8(bytes)?;
    let mut header = Header::new(&bytes, file);
    let (format, elements) = read_header(&mut header)?;
    let Some(vertex_index) = elements.iter().position(|element| element.name == "vertex") else {
        return Err(header.error("it has no vertices"));
    };
    let before = &elements[..vertex_index];
    let vertices = &elements[vertex_index];
    limits::POINTS.check("the cloud", vertices.count.into())?;
    let scalars = || vertices.properties.iter().filter(|property| property.length.is_none());
    let mut rows = Rows::new(scalars().map(|property| property.name.clone()).collect());
    let shape = [vertices.count, 1];
    let big_endian = match format.as_str() {
        "ascii" => return read_text(&header, before, vertices, &mut rows).and_then(|()| rows.decode(shape, rule)),
        "binary_little_endian" => false,
        "binary_big_endian" => true,
        other => return Err(header.error(format!("the format `{}` is not one of PLY's", excerpt(other)))),
    };
    let cut_off = |error: Error| {
        error.within(format!("it is cut off, or has fewer than the {} vertices declared", vertices.count))
    };
    let mut body = Bytes(header.body());
    for element in before {
        walk(&mut body, element, big_endian, |_| ()).map_err(cut_off)?;
    }
    if scalars().count() < vertices.properties.len() {
        walk(&mut body, vertices, big_endian, |value| rows.push(value)).map_err(cut_off)?;
        return rows.decode(shape, rule);
    }
    let stride: usize = scalars().map(|property| property.scalar.size()).sum();
    let mut data = body.take(stride as u64 * u64::from(vertices.count)).map_err(cut_off)?;
    let fields = scalars().map(|Property { name, scalar, .. }| {
        let field = Field { name, scalar: *scalar, data, stride, big_endian };
        data = data.get(scalar.size()..).unwrap_or(&[]);
        field
    });
    fields::decode(&fields.collect::<Vec<_>>(), shape, rule)
}

pub(super) fn read_header(header: &mut Header) -> Result<(String, Vec<Element>)> {
    let mut format = None;
    let mut elements = Vec::<Element>::new();
    loop {
        let words = header.words("end_header")?;
        let lower: Vec<String> = words.iter().map(|word| word.to_lowercase()).collect();
        let scalar =
            |name: &str| scalar(name).ok_or_else(|| header.error(format!("`{}` is no type of PLY's", excerpt(name))));
        let (name, scalar, length) = match lower.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["format", name, ..] => {
                format = Some(name.to_owned());
                continue;
            }
            ["element", name, ..] => {
                elements.push(Element {
                    name: name.to_owned(),
                    count: header.count(words.get(2))?,
                    properties: Vec::new(),
                });
                continue;
            }
            ["property", "list", length, item, name] => (name, scalar(item)?, Some(scalar(length)?)),
            ["property", kind, name, ..] => (name, scalar(kind)?, None),
            ["end_header", ..] => {
                return Ok((format.ok_or_else(|| header.error("the header has no `format`"))?, elements));
            }
            ["ply" | "comment" | "obj_info", ..] => continue,
            [first, ..] if format.is_none() || first.starts_with('#') => continue,
            _ => return Err(header.error(format!("`{}` has no place in a PLY header", excerpt(&words.join(" "))))),
        };
        let element = elements.last_mut().ok_or_else(|| header.error("a property comes before any element"))?;
        element.properties.push(Property { name: name.to_owned(), scalar, length });
    }
}

fn scalar(name: &str) -> Option<Scalar> {
    Some(match name {
        "char" | "int8" => Scalar::I8,
        "uchar" | "uint8" => Scalar::U8,
        "short" | "int16" => Scalar::I16,
        "ushort" | "uint16" => Scalar::U16,
        "int" | "int32" => Scalar::I32,
        "uint" | "uint32" => Scalar::U32,
        "int64" => Scalar::I64,
        "uint64" => Scalar::U64,
        "float" | "float32" => Scalar::F32,
        "double" | "float64" => Scalar::F64,
        _ => return None,
    })
}

/// Consumes a binary element, and passes to `visit` every value that is not in a list.
fn walk(body: &mut Bytes, element: &Element, big_endian: bool, mut visit: impl FnMut(f64)) -> Result<()> {
    if element.properties.is_empty() {
        return Ok(());
    }
    for _ in 0..element.count {
        for property in &element.properties {
            let scalar = property.length.unwrap_or(property.scalar);
            let value =
                Field { name: "", scalar, data: body.take(scalar.size() as u64)?, stride: 0, big_endian }.get(0);
            match property.length {
                Some(_) => _ = body.take((value as u64).saturating_mul(property.scalar.size() as u64))?,
                None => visit(value),
            }
        }
    }
    Ok(())
}

fn read_text(header: &Header, before: &[Element], vertices: &Element, rows: &mut Rows) -> Result<()> {
    let mut table = Table::new(header.body_lines()?)?;
    let skipped: u64 = before.iter().map(|element| u64::from(element.count)).sum();
    for line in 0..skipped + u64::from(vertices.count) {
        let Some(row) = table.next_row()? else {
            let cause = format!("the header declares {} vertices, but the file has {}", vertices.count, rows.count());
            return Err(table.lines().error(cause));
        };
        if line < skipped {
            continue;
        }
        let mut column = 0usize;
        for property in &vertices.properties {
            let value = row.number(column)?;
            let items = property.length.map_or(0, |_| (value as usize).min(row.width()));
            column += 1 + items;
            if property.length.is_none() {
                rows.push(value);
            }
        }
        if column != row.width() {
            return Err(
                row.error(format!("the header declares {column} values a vertex, but this has {}", row.width()))
            );
        }
    }
    Ok(())
}
