//! nuScenes' `.pcd.bin` scans: records of five little-endian `f32`, which are x, y, z, intensity and ring.

use super::builder::Builder;
use crate::limits;
use fossor_files::{Error, Result};
use fossor_geometry::Cloud;

const RECORD_BYTES: usize = 20;
/// In fewer points, every fifth number of a KITTI scan may be an integer by coincidence.
const MIN_POINTS: usize = 16;

fn fields(record: &[u8; RECORD_BYTES]) -> [f32; 5] {
    std::array::from_fn(|field| f32::from_le_bytes(record.as_chunks().0[field]))
}

/// Whether a file that is not named as one has this layout: every fifth number is a ring, and they differ.
pub(super) fn has_rings(bytes: &[u8]) -> bool {
    let (records, rest) = bytes.as_chunks();
    let mut rings = records.iter().map(|record| fields(record)[4]);
    rest.is_empty()
        && records.len() >= MIN_POINTS
        && rings.clone().all(|ring| ring == f32::from(ring as u8))
        && rings.any(|ring| ring > 0.0)
        && records.iter().any(|record| fields(record)[0].fract() != 0.0)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Cloud> {
    let (records, rest) = bytes.as_chunks();
    if !rest.is_empty() {
        return Err(Error::input(format!(
            "its {} bytes are no whole number of nuScenes points, which have 20 each; it is cut off, or another format",
            bytes.len()
        )));
    }
    let mut builder = Builder::with_capacity(limits::POINTS.check("the cloud", records.len() as u64)?);
    for (index, record) in records.iter().enumerate() {
        let [x, y, z, intensity, ring] = fields(record);
        if !builder.push([x, y, z]) {
            continue;
        }
        if !intensity.is_finite() || ring != f32::from(ring as u8) {
            return Err(Error::input(format!(
                "it is no nuScenes scan: point {index} has the intensity {intensity} and the ring {ring}"
            )));
        }
        builder.cloud.intensities.push(intensity);
        builder.cloud.rings.push(ring as u16);
    }
    Ok(builder.finish())
}
