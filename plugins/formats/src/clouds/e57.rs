//! E57. All the scans of a file become one cloud, each moved by its pose.

use super::{Builder, Decoded, guarded};
use crate::limits;
use e57::{CartesianCoordinate, E57Reader};
use fossor_core::{Error, Result};
use std::path::Path;

pub(super) fn read(path: &Path) -> Result<Decoded> {
    path.metadata().map_err(|cause| Error::io(path, cause))?;
    let damaged = |cause: e57::Error| Error::input(format!("the E57 file is cut off or damaged: {cause}"));
    guarded("E57", || {
        let mut reader = E57Reader::from_file(path).map_err(damaged)?;
        let scans = reader.pointclouds();
        limits::POINTS.check("the cloud", scans.iter().fold(0, |sum: u64, scan| sum.saturating_add(scan.records)))?;
        let has_colors = scans.iter().any(e57::PointCloud::has_color);
        let has_intensities = scans.iter().any(e57::PointCloud::has_intensity);
        let mut builder = Builder::default();
        for scan in &scans {
            for point in reader.pointcloud_simple(scan).map_err(damaged)? {
                let point = point.map_err(damaged)?;
                let CartesianCoordinate::Valid { x, y, z } = point.cartesian else {
                    builder.push([0.0; 3]);
                    continue;
                };
                if builder.push_far([x, y, z]) {
                    let color = point.color.map_or([0.5; 3], |color| [color.red, color.green, color.blue]);
                    builder.cloud.colors.extend(has_colors.then(|| color.map(|share| (share * 255.0).round() as u8)));
                    builder.cloud.intensities.extend(has_intensities.then(|| point.intensity.unwrap_or(0.0)));
                }
            }
        }
        Ok(builder.finish().into())
    })
}
