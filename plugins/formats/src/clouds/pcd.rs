//! PCL's format, in its three encodings. Points are taken as stored: `VIEWPOINT` does not move them.

use super::fields::{self, Field, Rows, Scalar};
use super::header::{Header, to_utf8};
use super::{Decoded, TimeRule, lzf};
use crate::bytes::Bytes;
use crate::text::{Table, excerpt};
use crate::{limits, poses};
use fossor_files::{Error, Result, disk};
use fossor_geometry::Pose;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

/// Feature descriptors have a few thousand values.
const MAX_VALUES_PER_POINT: usize = 100_000;

/// How much of a file is searched for its viewpoint.
const MAX_HEADER_BYTES: u64 = 16_384;

struct DeclaredField {
    name: String,
    scalar: Scalar,
    count: usize,
}

/// Decodes the content of a file, which errors call `file`.
pub fn decode(bytes: &[u8], file: &Path, rule: TimeRule) -> Result<Decoded> {
    let bytes = to_utf8(bytes)?;
    let mut header = Header::new(&bytes, file);
    let entries = read_entries(&mut header)?;
    let declared = declared_fields(&header, &entries)?;
    let shape = declared_shape(&header, &entries)?;
    let points = limits::POINTS.check("the cloud", u64::from(shape[0]) * u64::from(shape[1]))?;
    let point_step: usize = declared.iter().map(|field| field.scalar.size() * field.count).sum();
    let size = points as u64 * point_step as u64;
    let cut_off = |error: Error| error.within(format!("it is cut off, or has fewer than the {points} points declared"));
    match entries["DATA"].first().map(|word| word.to_lowercase()).as_deref() {
        Some("ascii") => decode_text(&header, &declared, points)?.decode(shape, rule),
        Some("binary") => {
            let body = Bytes(header.body()).take(size).map_err(cut_off)?;
            fields::decode(&locate_fields(&declared, body, 1, |_| point_step), shape, rule)
        }
        Some("binary_compressed") if points == 0 => {
            fields::decode(&locate_fields(&declared, &[], 0, |size| size), shape, rule)
        }
        Some("binary_compressed") => {
            let mut body = Bytes(header.body());
            let compressed = body.u32().map_err(cut_off)?;
            let stated = body.u32().map_err(cut_off)?;
            if u64::from(stated) != size {
                return Err(Error::input(format!(
                    "{points} points need {size} bytes, but the data inflates to {stated}"
                )));
            }
            let body = lzf::inflate(body.take(compressed.into()).map_err(cut_off)?, stated as usize);
            let body = body.ok_or_else(|| {
                Error::input(format!("the compressed data does not inflate to the {size} bytes declared"))
            })?;
            // Compressed data is stored a field at a time.
            fields::decode(&locate_fields(&declared, &body, points, |size| size), shape, rule)
        }
        other => Err(header.error(format!(
            "DATA is `{}`, but must be ascii, binary or binary_compressed",
            excerpt(other.unwrap_or(""))
        ))),
    }
}

/// The header's lines, by their first words.
fn read_entries(header: &mut Header) -> Result<BTreeMap<String, Vec<String>>> {
    let mut entries = BTreeMap::new();
    while !entries.contains_key("DATA") {
        let mut words = header.words("DATA")?;
        entries.insert(words.remove(0).to_uppercase(), words);
    }
    Ok(entries)
}

/// The header's `VIEWPOINT`: a position, and a quaternion whose w comes first.
pub(super) fn viewpoint(path: &Path) -> Result<Option<Pose>> {
    let mut head = Vec::new();
    disk::open(path)?.take(MAX_HEADER_BYTES).read_to_end(&mut head).map_err(|cause| Error::io(path, cause))?;
    let head = to_utf8(&head)?;
    let entries = read_entries(&mut Header::new(&head, path))?;
    let Some(words) = entries.get("VIEWPOINT") else { return Ok(None) };
    let numbers: Option<Vec<f64>> = words.iter().map(|word| word.parse().ok()).collect();
    let Some(&[x, y, z, qw, qx, qy, qz]) = numbers.as_deref() else {
        return Err(Error::input("expected seven numbers after VIEWPOINT: x y z qw qx qy qz"));
    };
    poses::from_quaternion([x, y, z], [qx, qy, qz, qw]).map(Some).map_err(|error| error.within("VIEWPOINT"))
}

/// The cloud's width and height.
fn declared_shape(header: &Header, entries: &BTreeMap<String, Vec<String>>) -> Result<[u32; 2]> {
    let number = |key| entries.get(key).map(|words| header.count(words.first())).transpose();
    match (number("WIDTH")?, number("HEIGHT")?.unwrap_or(1), number("POINTS")?) {
        (Some(width), height, Some(points)) if u64::from(width) * u64::from(height) != u64::from(points) => {
            Err(header.error(format!("POINTS is {points}, but WIDTH times HEIGHT is {width} × {height}")))
        }
        (Some(width), height, _) => Ok([width, height]),
        (None, _, Some(points)) => Ok([points, 1]),
        (None, _, None) => Err(header.error("the header has neither WIDTH nor POINTS")),
    }
}

fn declared_fields(header: &Header, entries: &BTreeMap<String, Vec<String>>) -> Result<Vec<DeclaredField>> {
    let names =
        entries.get("FIELDS").or(entries.get("COLUMNS")).ok_or_else(|| header.error("the header has no FIELDS"))?;
    let list = |key: &str, default: &str| match entries.get(key) {
        Some(words) if words.len() == names.len() => Ok(words.clone()),
        Some(words) => Err(header.error(format!("FIELDS has {} entries, but {key} has {}", names.len(), words.len()))),
        None => Ok(vec![default.to_owned(); names.len()]),
    };
    let sizes = list("SIZE", "4")?;
    let types = list("TYPE", "F")?;
    let counts = list("COUNT", "1")?;
    let field = |index: usize| {
        let name = names[index].clone();
        let kind = format!("{}{}", types[index].to_uppercase(), sizes[index]);
        let unknown = || header.error(format!("field `{}` has the unknown type `{}`", excerpt(&name), excerpt(&kind)));
        let scalar = scalar_named(&kind).ok_or_else(unknown)?;
        Ok(DeclaredField { name, scalar, count: header.count(counts.get(index))? as usize })
    };
    let mut declared = (0..names.len()).map(field).collect::<Result<Vec<_>>>()?;
    declared.retain(|field| field.count > 0);
    match declared.iter().map(|field| field.count).sum::<usize>() {
        1..=MAX_VALUES_PER_POINT => Ok(declared),
        values => Err(header.error(format!("a point has {values} values, but must have 1 to {MAX_VALUES_PER_POINT}"))),
    }
}

/// The type that a `TYPE` followed by a `SIZE` names.
fn scalar_named(kind: &str) -> Option<Scalar> {
    Some(match kind {
        "I1" => Scalar::I8,
        "U1" => Scalar::U8,
        "I2" => Scalar::I16,
        "U2" => Scalar::U16,
        "I4" => Scalar::I32,
        "U4" => Scalar::U32,
        "I8" => Scalar::I64,
        "U8" => Scalar::U64,
        "F4" => Scalar::F32,
        "F8" => Scalar::F64,
        _ => return None,
    })
}

/// The fields in `body`, where each takes `repeats` times its size before the next starts.
fn locate_fields<'a>(
    declared: &'a [DeclaredField],
    body: &'a [u8],
    repeats: usize,
    stride: impl Fn(usize) -> usize,
) -> Vec<Field<'a>> {
    let mut offset = 0;
    let locate = |DeclaredField { name, scalar, count }: &'a DeclaredField| {
        let size = scalar.size() * count;
        let data = body.get(offset..).unwrap_or(&[]);
        offset += size * repeats;
        Field { name, scalar: *scalar, data, stride: stride(size), big_endian: false }
    };
    declared.iter().map(locate).collect()
}

fn decode_text(header: &Header, declared: &[DeclaredField], points: usize) -> Result<Rows> {
    let mut rows = Rows::new(declared.iter().map(|field| field.name.clone()).collect());
    let width: usize = declared.iter().map(|field| field.count).sum();
    let mut table = Table::new(header.body_lines()?)?;
    while let Some(row) = table.next_row()? {
        if row.width() != width {
            return Err(row.error(format!("the header declares {width} values a point, but this has {}", row.width())));
        }
        let mut column = 0;
        for field in declared {
            let value = row.number(column)?;
            // Old versions of PCL print the bits of a packed colour as the float that they make.
            let is_bits =
                field.name.starts_with("rgb") && (value.fract() != 0.0 || !(0.0..=u32::MAX.into()).contains(&value));
            rows.push(if is_bits { (value as f32).to_bits().into() } else { value });
            column += field.count;
        }
    }
    match rows.count() {
        found if found == points => Ok(rows),
        found => Err(table.lines().error(format!("the header declares {points} points, but the file has {found}"))),
    }
}
