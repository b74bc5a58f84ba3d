//! PCL's format, in its three encodings. Points are taken as stored: `VIEWPOINT` does not move them.

use super::fields::{self, Field, Rows, Scalar};
use super::header::{Header, narrowed};
use super::{Decoded, TimeRule, lzf};
use crate::bytes::Bytes;
use crate::text::{Table, excerpt};
use crate::{limits, poses};
use fossor_files::{Error, Result, disk};
use fossor_geometry::Pose;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

/// The most values in one point. Feature descriptors have a few thousand.
const MOST_VALUES: usize = 100_000;

/// So much of a file is searched for its viewpoint.
const MAX_HEADER_BYTES: u64 = 16_384;

struct Declared {
    name: String,
    scalar: Scalar,
    count: usize,
}

/// Decodes the content of a file, which errors call `file`.
pub fn decode(bytes: &[u8], file: &Path, rule: TimeRule) -> Result<Decoded> {
    let bytes = narrowed(bytes)?;
    let mut header = Header::new(&bytes, file);
    let entries = read_entries(&mut header)?;
    let declared = declared_fields(&header, &entries)?;
    let number = |key| entries.get(key).map(|words| header.count(words.first())).transpose();
    let shape = match (number("WIDTH")?, number("HEIGHT")?.unwrap_or(1), number("POINTS")?) {
        (Some(width), height, Some(points)) if u64::from(width) * u64::from(height) != u64::from(points) => {
            return Err(header.error(format!("POINTS is {points}, but WIDTH times HEIGHT is {width} × {height}")));
        }
        (Some(width), height, _) => [width, height],
        (None, _, Some(points)) => [points, 1],
        (None, _, None) => return Err(header.error("the header has neither WIDTH nor POINTS")),
    };
    let points = limits::POINTS.check("the cloud", u64::from(shape[0]) * u64::from(shape[1]))?;
    let step: usize = declared.iter().map(|field| field.scalar.size() * field.count).sum();
    let size = points as u64 * step as u64;
    let cut_off = |error: Error| error.within(format!("it is cut off, or has fewer than the {points} points declared"));
    match entries["DATA"].first().map(|word| word.to_lowercase()).as_deref() {
        Some("ascii") => decode_text(&header, &declared, points)?.decode(shape, rule),
        Some("binary") => {
            let body = Bytes(header.body()).take(size).map_err(cut_off)?;
            fields::decode(&located(&declared, body, 1, |_| step), shape, rule)
        }
        Some("binary_compressed") if points == 0 => {
            fields::decode(&located(&declared, &[], 0, |size| size), shape, rule)
        }
        Some("binary_compressed") => {
            let mut body = Bytes(header.body());
            let (packed, stated) = (body.u32().map_err(cut_off)?, body.u32().map_err(cut_off)?);
            if u64::from(stated) != size {
                return Err(Error::input(format!(
                    "{points} points need {size} bytes, but the data inflates to {stated}"
                )));
            }
            let body = lzf::inflate(body.take(packed.into()).map_err(cut_off)?, stated as usize);
            let body = body.ok_or_else(|| {
                Error::input(format!("the compressed data does not inflate to the {size} bytes declared"))
            })?;
            // Compressed data is stored a field at a time.
            fields::decode(&located(&declared, &body, points, |size| size), shape, rule)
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
    let head = narrowed(&head)?;
    let entries = read_entries(&mut Header::new(&head, path))?;
    let Some(words) = entries.get("VIEWPOINT") else { return Ok(None) };
    let numbers: Option<Vec<f64>> = words.iter().map(|word| word.parse().ok()).collect();
    let Some(&[x, y, z, qw, qx, qy, qz]) = numbers.as_deref() else {
        return Err(Error::input("expected seven numbers after VIEWPOINT: x y z qw qx qy qz"));
    };
    poses::from_quaternion([x, y, z], [qx, qy, qz, qw]).map(Some).map_err(|error| error.within("VIEWPOINT"))
}

fn declared_fields(header: &Header, entries: &BTreeMap<String, Vec<String>>) -> Result<Vec<Declared>> {
    let names =
        entries.get("FIELDS").or(entries.get("COLUMNS")).ok_or_else(|| header.error("the header has no FIELDS"))?;
    let list = |key: &str, usual: &str| match entries.get(key) {
        Some(words) if words.len() == names.len() => Ok(words.clone()),
        Some(words) => Err(header.error(format!("FIELDS has {} entries, but {key} has {}", names.len(), words.len()))),
        None => Ok(vec![usual.to_owned(); names.len()]),
    };
    let (sizes, types, counts) = (list("SIZE", "4")?, list("TYPE", "F")?, list("COUNT", "1")?);
    let field = |index: usize| {
        use Scalar::*;
        let (name, kind) = (names[index].clone(), format!("{}{}", types[index].to_uppercase(), sizes[index]));
        let known =
            ["I1", "U1", "I2", "U2", "I4", "U4", "I8", "U8", "F4", "F8"].iter().position(|known| *known == kind);
        let unknown = || header.error(format!("field `{}` has the unknown type `{}`", excerpt(&name), excerpt(&kind)));
        let scalar = [I8, U8, I16, U16, I32, U32, I64, U64, F32, F64][known.ok_or_else(unknown)?];
        Ok(Declared { name, scalar, count: header.count(counts.get(index))? as usize })
    };
    let mut declared = (0..names.len()).map(field).collect::<Result<Vec<_>>>()?;
    declared.retain(|field| field.count > 0);
    match declared.iter().map(|field| field.count).sum::<usize>() {
        1..=MOST_VALUES => Ok(declared),
        values => Err(header.error(format!("a point has {values} values, but must have 1 to {MOST_VALUES}"))),
    }
}

/// The fields in `body`, where each takes `repeats` times its size before the next starts.
fn located<'a>(
    declared: &'a [Declared],
    body: &'a [u8],
    repeats: usize,
    stride: impl Fn(usize) -> usize,
) -> Vec<Field<'a>> {
    let mut offset = 0;
    let locate = |Declared { name, scalar, count }: &'a Declared| {
        let (size, data) = (scalar.size() * count, body.get(offset..).unwrap_or(&[]));
        offset += size * repeats;
        Field { name, scalar: *scalar, data, stride: stride(size), big_endian: false }
    };
    declared.iter().map(locate).collect()
}

fn decode_text(header: &Header, declared: &[Declared], points: usize) -> Result<Rows> {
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
