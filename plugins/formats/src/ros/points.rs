//! PointCloud2, and Livox's own cloud message.

use super::wire::Reader;
use crate::clouds::fields::{self, Field, Scalar};
use crate::clouds::{Decoded, TimeRule};
use crate::limits;
use crate::text::excerpt;
use fossor_files::{Error, Result};
use std::borrow::Cow;

/// `PointField`'s data types, which count from 1.
pub(super) const SCALARS: [Scalar; 10] = {
    use Scalar::*;
    [I8, U8, I16, U16, I32, U32, F32, F64, I64, U64]
};

/// A `sensor_msgs/PointField`.
struct PointField {
    name: String,
    offset: usize,
    datatype: u8,
    count: u32,
}

impl PointField {
    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { name: reader.text()?, offset: reader.u32()? as usize, datatype: reader.u8()?, count: reader.u32()? })
    }
}

pub(super) fn point_cloud(reader: &mut Reader, rule: TimeRule) -> Result<Decoded> {
    let height = reader.u32()?;
    let width = reader.u32()?;
    let declared = (0..reader.structs(13)?).map(|_| PointField::read(reader)).collect::<Result<Vec<_>>>()?;
    let big_endian = reader.u8()? != 0;
    let stride = reader.u32()? as usize;
    let row_step = reader.u32()? as usize;
    let data = reader.blob()?;
    let _is_dense = reader.u8()?;
    let count = limits::POINTS.check("the cloud", u64::from(width) * u64::from(height))?;
    if count == 0 && declared.is_empty() {
        return Ok(Decoded::default());
    }
    if data.len() < count * stride {
        let found = data.len();
        return Err(Error::input(format!(
            "{width} × {height} points of {stride} bytes are declared, but `data` has {found} bytes"
        )));
    }
    let row_size = width as usize * stride;
    let mut warnings = Vec::new();
    let is_padded = count > 0 && row_step > row_size && (height as usize - 1) * row_step + row_size <= data.len();
    if count > 0 && row_step != row_size && !is_padded {
        let stated = if row_step == 0 { "zero" } else { "wrong" };
        warnings.push(format!("`row_step` is {stated}; it is taken as `width` times `point_step`"));
    }
    let data: Cow<[u8]> = if is_padded && height > 1 {
        data.chunks(row_step).take(height as usize).map(|row| &row[..row_size]).collect::<Vec<_>>().concat().into()
    } else {
        data.into()
    };
    let located = locate_fields(&declared, &data, stride, big_endian)?;
    let mut decoded = fields::decode(&located, [width, height], rule)?;
    decoded.warnings.extend(warnings);
    Ok(decoded)
}

/// The declared fields within `data`, whose points are `stride` bytes apart.
fn locate_fields<'a>(
    declared: &'a [PointField],
    data: &'a [u8],
    stride: usize,
    big_endian: bool,
) -> Result<Vec<Field<'a>>> {
    let mut located = Vec::new();
    for PointField { name, offset, datatype, count } in declared {
        // A field of an unknown type cannot be one of those that are read.
        let Some(&scalar) = SCALARS.get(usize::from(*datatype).wrapping_sub(1)) else { continue };
        let end = offset + scalar.size() * (*count).max(1) as usize;
        if end > stride {
            return Err(Error::input(format!(
                "field `{}` ends at byte {end}, beyond the `point_step` of {stride}",
                excerpt(name)
            )));
        }
        located.push(Field { name, scalar, data: data.get(*offset..).unwrap_or(&[]), stride, big_endian });
    }
    Ok(located)
}

pub(super) fn livox(reader: &mut Reader, rule: TimeRule) -> Result<Decoded> {
    const POINT_BYTES: usize = 19;
    // The header's stamp repeats the time base, and the sequence's length repeats the count.
    let _time_base = reader.u64()?;
    let _point_count = reader.u32()?;
    let _lidar_id_and_padding = reader.take(4)?;
    let count = reader.structs(POINT_BYTES)?;
    let stride = POINT_BYTES + usize::from(reader.is_cdr());
    let data = reader.take((count * stride).saturating_sub(stride - POINT_BYTES))?;
    let layout = [
        ("offset_time", Scalar::U32, 0),
        ("x", Scalar::F32, 4),
        ("y", Scalar::F32, 8),
        ("z", Scalar::F32, 12),
        ("reflectivity", Scalar::U8, 16),
        ("line", Scalar::U8, 18),
    ];
    let big_endian = reader.big_endian;
    let located = layout.map(|(name, scalar, at)| Field {
        name,
        scalar,
        data: data.get(at..).unwrap_or(&[]),
        stride,
        big_endian,
    });
    fields::decode(&located, [count as u32, 1], TimeRule::new(rule.unit_s.or(Some(1e-9)), false))
}
