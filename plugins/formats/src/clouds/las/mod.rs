//! LAS and LAZ. A file is a survey rather than a scan, so its GPS times are not read. Coordinates become
//! metres, and withheld points, which the specification counts as deleted, are left out.

mod epsg;
mod units;
mod wkt;

use super::fields::colors;
use super::{Builder, Decoded, catch_panic};
use crate::limits;
use fossor_files::{Error, Result};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

/// The bytes of points that are decoded at a time.
const BATCH_BYTES: u64 = 1 << 20;
/// Where a point has its classification flags, in every format.
const FLAGS_BYTE: usize = 15;

pub(super) fn read(path: &Path) -> Result<Decoded> {
    let mut file = fossor_files::disk::open(path)?;
    let damaged = |cause: &dyn std::fmt::Display| Error::input(format!("the LAS file is cut off or damaged: {cause}"));
    check_sizes(&mut file).and_then(|()| file.rewind()).map_err(|cause| damaged(&cause))?;
    catch_panic("LAS", move || {
        let mut reader = las::Reader::new(BufReader::new(file)).map_err(|cause| damaged(&cause))?;
        let count = limits::POINTS.check("the cloud", reader.header().number_of_points())?;
        let batch = BATCH_BYTES / u64::from(reader.header().point_format().len().max(1));
        let [unit_x, unit_y, unit_z] = units::metres_per_unit(reader.header())?;
        let withheld_bit = if reader.header().point_format().is_extended { 0b100 } else { 0b1000_0000 };
        let mut builder = Builder::default();
        let mut channels = <[Vec<f64>; 3]>::default();
        while (builder.seen() as usize) < count {
            let points = reader.read_points(batch).map_err(|cause| damaged(&cause))?;
            if points.is_empty() {
                return Err(damaged(&format!("it has {} of the {count} points declared", builder.seen())));
            }
            let mut rgb = points.rgb();
            let mut records = points.raw_bytes().chunks_exact(points.record_len());
            for (((x, y), z), intensity) in points.x().zip(points.y()).zip(points.z()).zip(points.intensity()) {
                let color = rgb.as_mut().and_then(Iterator::next).map(<[u16; 3]>::from);
                if records.next().is_some_and(|record| record[FLAGS_BYTE] & withheld_bit != 0) {
                    builder.skip();
                } else if builder.push_f64([x * unit_x, y * unit_y, z * unit_z]) {
                    builder.cloud.intensities.push(intensity.into());
                    if let Some(color) = color {
                        for (channel, value) in channels.iter_mut().zip(color) {
                            channel.push(value.into());
                        }
                    }
                }
            }
        }
        builder.cloud.colors = colors(channels, false);
        let mut decoded = Decoded::from(builder.finish());
        if [unit_x, unit_z] != [1.0; 2] {
            decoded.warnings.push(format!(
                "the LAS coordinates are in units of {unit_x:.7} m, and the heights of {unit_z:.7} m; \
                 all results are in metres"
            ));
        }
        Ok(decoded)
    })
}

/// Checks the sizes that the `las` and `laz` crates would allocate for unchecked.
fn check_sizes(file: &mut File) -> io::Result<()> {
    let length = file.metadata()?.len();
    let mut number = |offset: u64, size: usize| {
        let mut bytes = [0; 8];
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut bytes[..size]).map(|()| u64::from_le_bytes(bytes))
    };
    let within = |what: &str, size: u64| {
        if size > length {
            return Err(io::Error::other(format!("{what} is {size}, in a file of {length} bytes")));
        }
        Ok(())
    };
    let points_at = number(96, 4)?;
    within("the offset of its points", points_at)?;
    within("its number of records", number(100, 4)?)?;
    if number(25, 1)? >= 4 {
        let mut record = number(235, 8)?;
        let records = number(243, 4)?;
        within("its number of extended records", records)?;
        for _ in 0..records {
            within("the offset of an extended record", record)?;
            let size = number(record + 20, 8)?;
            within("the size of an extended record", size)?;
            record += 60 + size;
        }
    }
    if number(104, 1)? & 0xc0 != 0 {
        // A writer that could not seek puts the offset of the chunk table at the end.
        let mut table = number(points_at, 8)?;
        if table as i64 <= points_at as i64 {
            table = number(length.saturating_sub(8), 8)?;
        }
        within("the offset of its chunk table", table)?;
        within("its number of chunks", number(table + 4, 4)?)?;
    }
    Ok(())
}
