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

pub(super) fn point_cloud(reader: &mut Reader, rule: TimeRule) -> Result<Decoded> {
    let (height, width) = (reader.u32()?, reader.u32()?);
    let declare = |reader: &mut Reader| Ok((reader.text()?, reader.u32()? as usize, reader.u8()?, reader.u32()?));
    let declared = (0..reader.structs(13)?).map(|_| declare(reader)).collect::<Result<Vec<_>>>()?;
    let (big_endian, stride, row_step) = (reader.u8()? != 0, reader.u32()? as usize, reader.u32()? as usize);
    let data = reader.blob()?;
    reader.u8()?;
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
    let (row_size, mut warnings) = (width as usize * stride, Vec::new());
    let is_padded = count > 0 && row_step > row_size && (height as usize - 1) * row_step + row_size <= data.len();
    if count > 0 && row_step != row_size && !is_padded {
        let stated = if row_step == 0 { "zero" } else { "wrong" };
        warnings.push(format!("`row_step` is {stated}; it is taken as `width` times `point_step`"));
    }
    let data: Cow<[u8]> = match is_padded && height > 1 {
        true => {
            data.chunks(row_step).take(height as usize).map(|row| &row[..row_size]).collect::<Vec<_>>().concat().into()
        }
        false => data.into(),
    };
    let mut located = Vec::new();
    for (name, offset, datatype, values) in &declared {
        // A field of a type that nobody knows cannot be one of those that are read.
        let Some(&scalar) = SCALARS.get(usize::from(*datatype).wrapping_sub(1)) else { continue };
        let end = offset + scalar.size() * (*values).max(1) as usize;
        if end > stride {
            return Err(Error::input(format!(
                "field `{}` ends at byte {end}, beyond the `point_step` of {stride}",
                excerpt(name)
            )));
        }
        located.push(Field { name, scalar, data: data.get(*offset..).unwrap_or(&[]), stride, big_endian });
    }
    let mut decoded = fields::decode(&located, [width, height], rule)?;
    decoded.warnings.extend(warnings);
    Ok(decoded)
}

pub(super) fn livox(reader: &mut Reader, rule: TimeRule) -> Result<Decoded> {
    const SIZE: usize = 19;
    // The time base, which the header's stamp repeats; the count, which the sequence repeats; an id; padding.
    let _ = (reader.u64()?, reader.u32()?, reader.take(4)?);
    let (count, stride) = (reader.structs(SIZE)?, SIZE + usize::from(reader.is_cdr()));
    let data = reader.take((count * stride).saturating_sub(stride - SIZE))?;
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
