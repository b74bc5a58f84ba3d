//! KITTI's `.bin` scans, and SemanticKITTI's `.label` files.

use super::builder::Builder;
use crate::limits;
use fossor_files::{Error, Result};
use fossor_geometry::Cloud;

/// Decodes records of four little-endian `f32`: x, y, z and intensity.
pub fn decode(bytes: &[u8]) -> Result<Cloud> {
    let (records, rest) = bytes.as_chunks::<16>();
    if !rest.is_empty() {
        return Err(Error::input(format!(
            "its {} bytes are no whole number of KITTI points, which have 16 each; it is cut off, or another format",
            bytes.len()
        )));
    }
    let mut builder = Builder::with_capacity(limits::POINTS.check("the cloud", records.len() as u64)?);
    builder.cloud.intensities.reserve(records.len());
    for record in records {
        let [x, y, z, intensity] = [0, 1, 2, 3].map(|field| f32::from_le_bytes(record.as_chunks().0[field]));
        if builder.push([x, y, z]) {
            builder.cloud.intensities.push(intensity);
        }
    }
    // The format has no header. With a fifth field, as nuScenes has, or any other content, the
    // fourth number is often out of range for an intensity.
    let out_of_range =
        builder.cloud.intensities.iter().filter(|intensity| !(0.0..=65_535.0).contains(*intensity)).count();
    if out_of_range > records.len() / 20 {
        return Err(Error::input(
            "it is no KITTI scan: read as x, y, z and intensity in `f32`, intensities are absurd",
        ));
    }
    Ok(builder.finish())
}

/// Decodes one little-endian `u32` for each of a scan's `points`, valid or not.
pub fn decode_labels(bytes: &[u8], points: usize) -> Result<Vec<u32>> {
    if bytes.len() != points * 4 {
        return Err(Error::input(format!("it has {} bytes, but its scan's {points} labels need 4 each", bytes.len())));
    }
    Ok(bytes.as_chunks().0.iter().map(|&label| u32::from_le_bytes(label)).collect())
}
