//! E57. All the scans of a file become one cloud, each transformed by its pose.

use super::{Builder, Decoded, catch_panic};
use crate::{limits, poses};
use e57::{CartesianCoordinate, E57Reader};
use fossor_files::{Error, Result, disk};
use fossor_geometry::Pose;
use nalgebra::Point3;
use std::io::BufReader;
use std::path::Path;

fn damaged(cause: e57::Error) -> Error {
    Error::input(format!("the E57 file is cut off or damaged: {cause}"))
}

fn file_from_scan(scan: &e57::PointCloud) -> Result<Pose> {
    let Some(e57::Transform { rotation: q, translation: t }) = &scan.transform else { return Ok(Pose::identity()) };
    poses::from_quaternion([t.x, t.y, t.z], [q.x, q.y, q.z, q.w]).map_err(|error| error.within("a scan's pose"))
}

/// The scanner's pose, if the file holds one scan.
pub(super) fn viewpoint(path: &Path) -> Result<Option<Pose>> {
    let file = BufReader::new(disk::open(path)?);
    catch_panic("E57", move || match &E57Reader::new(file).map_err(damaged)?.pointclouds()[..] {
        [scan] => file_from_scan(scan).map(Some),
        _ => Ok(None),
    })
}

pub(super) fn read(path: &Path) -> Result<Decoded> {
    let file = BufReader::new(disk::open(path)?);
    catch_panic("E57", move || {
        let mut reader = E57Reader::new(file).map_err(damaged)?;
        let scans = reader.pointclouds();
        limits::POINTS.check("the cloud", scans.iter().fold(0, |sum: u64, scan| sum.saturating_add(scan.records)))?;
        let has_colors = scans.iter().any(e57::PointCloud::has_color);
        let has_intensities = scans.iter().any(e57::PointCloud::has_intensity);
        let mut builder = Builder::default();
        for scan in &scans {
            let file_from_scan = file_from_scan(scan)?;
            let mut points = reader.pointcloud_simple(scan).map_err(damaged)?;
            // Many scanners store a miss as a valid point at zero, which the pose would move to the scanner's position.
            points.apply_pose(false);
            for point in points {
                let point = point.map_err(damaged)?;
                let position = match point.cartesian {
                    CartesianCoordinate::Valid { x, y, z } if [x, y, z] != [0.0; 3] => Point3::new(x, y, z),
                    _ => {
                        builder.skip();
                        continue;
                    }
                };
                if builder.push_f64((file_from_scan * position).into()) {
                    let color = point.color.map_or([0.5; 3], |color| [color.red, color.green, color.blue]);
                    if has_colors {
                        builder.cloud.colors.push(color.map(|channel| (channel * 255.0).round() as u8));
                    }
                    if has_intensities {
                        builder.cloud.intensities.push(point.intensity.unwrap_or(0.0));
                    }
                }
            }
        }
        Ok(builder.finish().into())
    })
}
