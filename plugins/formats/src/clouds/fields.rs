//! Binary fields, as PointCloud2, PCD and PLY all declare them, turned into a cloud.

use super::{Builder, Decoded, TimeRule, times};
use crate::limits;
use fossor_files::{Error, Result};
use fossor_geometry::Cloud;

const INTENSITY: &[&str] =
    &["intensity", "intensities", "i", "reflectivity", "reflectance", "remission", "scalar_intensity"];
const RING: &[&str] = &["ring", "channel", "line", "laser_id", "beam"];
const TIME: &[&str] = &["time", "t", "timestamp", "time_stamp", "offset_time", "time_offset", "timestamps", "stamp"];

/// The type of one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
}

impl Scalar {
    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }
}

/// One field of every point.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub name: &'a str,
    pub scalar: Scalar,
    /// From the first point's value on.
    pub data: &'a [u8],
    pub stride: usize,
    pub big_endian: bool,
}

impl Field<'_> {
    #[inline]
    fn bytes<const N: usize>(&self, point: usize) -> [u8; N] {
        let mut bytes: [u8; N] = self.data[point * self.stride..][..N].as_chunks().0[0];
        if self.big_endian {
            bytes.reverse();
        }
        bytes
    }

    #[inline]
    pub fn get(&self, point: usize) -> f64 {
        match self.scalar {
            Scalar::I8 => i8::from_le_bytes(self.bytes(point)).into(),
            Scalar::U8 => u8::from_le_bytes(self.bytes(point)).into(),
            Scalar::I16 => i16::from_le_bytes(self.bytes(point)).into(),
            Scalar::U16 => u16::from_le_bytes(self.bytes(point)).into(),
            Scalar::I32 => i32::from_le_bytes(self.bytes(point)).into(),
            Scalar::U32 => u32::from_le_bytes(self.bytes(point)).into(),
            Scalar::I64 => i64::from_le_bytes(self.bytes(point)) as f64,
            Scalar::U64 => u64::from_le_bytes(self.bytes(point)) as f64,
            Scalar::F32 => f32::from_le_bytes(self.bytes(point)).into(),
            Scalar::F64 => f64::from_le_bytes(self.bytes(point)),
        }
    }

    /// Colour as PCL packs it. Text formats give the packed integer as a number.
    fn packed_color(&self, point: usize) -> [u8; 3] {
        let bits = if self.scalar.size() == 4 { u32::from_le_bytes(self.bytes(point)) } else { self.get(point) as u32 };
        let [_, red, green, blue] = bits.to_be_bytes();
        [red, green, blue]
    }
}

/// The cloud of `width` times `height` points that `fields` describe.
pub(crate) fn decode(fields: &[Field], [width, height]: [u32; 2], rule: TimeRule) -> Result<Decoded> {
    let count = limits::POINTS.check("the cloud", u64::from(width) * u64::from(height))?;
    let holds_all = |field: &&Field| {
        let needed = count.saturating_sub(1).saturating_mul(field.stride).saturating_add(field.scalar.size());
        count == 0 || field.stride > 0 && field.data.len() >= needed
    };
    if let Some(short) = fields.iter().find(|field| !holds_all(field)) {
        return Err(Error::input(format!("field `{}` stops short of the {count} points declared", short.name)));
    }
    let find = |names: &[&str]| find_field(fields, names);
    let mut cloud = decode_positions(fields, count)?;
    cloud.shape = [width, height];

    let inputs: Vec<usize> = (0..cloud.len()).map(|point| cloud.input_index(point)).collect();
    let values = |field: &Field| inputs.iter().map(|&point| field.get(point)).collect::<Vec<f64>>();
    if let Some(field) = find(INTENSITY) {
        let finite = |intensity: f32| if intensity.is_finite() { intensity } else { 0.0 };
        cloud.intensities = inputs.iter().map(|&point| finite(field.get(point) as f32)).collect();
    }
    if let Some(field) = find(RING) {
        cloud.rings = inputs.iter().map(|&point| field.get(point) as u16).collect();
    }
    let channels = [["red", "r", "diffuse_red"], ["green", "g", "diffuse_green"], ["blue", "b", "diffuse_blue"]];
    if let Some(field) = find(&["rgb", "rgba"]) {
        cloud.colors = inputs.iter().map(|&point| field.packed_color(point)).collect();
    } else if let [Some(red), Some(green), Some(blue)] = channels.map(|names| find(&names)) {
        cloud.colors = colors([red, green, blue].map(values), red.scalar.is_float());
    }
    let labels = find(&["label"]).map_or(Vec::new(), |field| (0..count).map(|point| field.get(point) as u32).collect());
    let mut decoded = Decoded { labels, ..cloud.into() };
    if let Some(field) = find(TIME) {
        times::apply(field, values(field), rule, &mut decoded);
    }
    Ok(decoded)
}

/// The field with the first of `names` that is present, in any letter case.
fn find_field<'a, 'b>(fields: &'a [Field<'b>], names: &[&str]) -> Option<&'a Field<'b>> {
    names.iter().find_map(|name| fields.iter().find(|field| field.name.eq_ignore_ascii_case(name)))
}

/// The valid ones of `count` points, without their attributes.
fn decode_positions(fields: &[Field], count: usize) -> Result<Cloud> {
    let [Some(x), Some(y), Some(z)] = ["x", "y", "z"].map(|axis| find_field(fields, &[axis])) else {
        let names: Vec<String> = fields.iter().take(30).map(|field| crate::text::excerpt(field.name)).collect();
        return Err(Error::input(format!("a cloud needs the fields x, y and z, but this has: {}", names.join(", "))));
    };
    let mut builder = Builder::with_capacity(count);
    if [x, y, z].iter().all(|axis| axis.scalar == Scalar::F32) {
        for point in 0..count {
            builder.push([x, y, z].map(|axis| f32::from_le_bytes(axis.bytes(point))));
        }
    } else {
        for point in 0..count {
            builder.push_f64([x, y, z].map(|axis| axis.get(point)));
        }
    }
    Ok(builder.finish())
}

/// Colours from channels whose full scale is 1, 255 or 65535.
pub(crate) fn colors([red, green, blue]: [Vec<f64>; 3], may_be_fractions: bool) -> Vec<[u8; 3]> {
    let brightest = red.iter().chain(&green).chain(&blue).fold(0.0, |max: f64, &value| max.max(value));
    let scale = match brightest {
        ..=1.0 if may_be_fractions => 255.0,
        ..=255.0 => 1.0,
        _ => 1.0 / 257.0,
    };
    (0..red.len()).map(|point| [&red, &green, &blue].map(|channel| (channel[point] * scale).round() as u8)).collect()
}

/// The cloud whose points are rows of numbers, one for each of `names`, as text formats give them.
pub(crate) struct Rows {
    names: Vec<String>,
    data: Vec<u8>,
}

impl Rows {
    pub fn new(names: Vec<String>) -> Self {
        Self { names, data: Vec::new() }
    }

    /// Adds the next value.
    pub fn push(&mut self, value: f64) {
        self.data.extend(value.to_le_bytes());
    }

    /// The number of whole rows.
    pub fn count(&self) -> usize {
        self.data.len() / 8 / self.names.len().max(1)
    }

    pub fn decode(&self, shape: [u32; 2], rule: TimeRule) -> Result<Decoded> {
        let fields = self.names.iter().enumerate().map(|(column, name)| {
            let data = self.data.get(column * 8..).unwrap_or(&[]);
            Field { name, scalar: Scalar::F64, data, stride: self.names.len() * 8, big_endian: false }
        });
        decode(&fields.collect::<Vec<_>>(), shape, rule)
    }
}
