//! Trajectories as TUM, KITTI, EuRoC, Newer College, NCLT and surveyors write them.

mod columns;
pub mod icl_nuim;

use crate::text::{Lines, Table};
use crate::{limits, poses};
use columns::Columns;
use fossor_files::{Error, Place, Result};
use fossor_geometry::{Stamp, StampedPose};
use std::io::{self, Write};
use std::path::Path;

/// The poses of a file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Trajectory {
    /// In stamp order.
    pub poses: Vec<StampedPose>,
    /// False for KITTI poses, which are paired by line. Their stamps count the rows, in seconds.
    pub timed: bool,
    /// What was repaired or guessed.
    pub warnings: Vec<String>,
}

impl Trajectory {
    /// A trajectory of timed poses. They are sorted if need be, with a warning that names `source`.
    pub fn timed(mut poses: Vec<StampedPose>, source: &str, mut warnings: Vec<String>) -> Self {
        if !poses.is_sorted_by_key(|pose| pose.stamp) {
            poses.sort_by_key(|pose| pose.stamp);
            warnings.push(format!("{source}: the poses were not in time order, and have been sorted"));
        }
        let repeats = poses.windows(2).filter(|pair| pair[0].stamp == pair[1].stamp).count();
        if repeats > 0 {
            warnings.push(format!("{source}: {repeats} poses have the same time as the one before"));
        }
        Self { poses, timed: true, warnings }
    }
}

/// Reads a file of poses. The columns, and the header if it has one, tell the format. [ICL-NUIM's](icl_nuim) are
/// mirrored into a right-handed frame. Positions without an orientation get the identity.
pub fn read(path: &Path) -> Result<Trajectory> {
    let mut trajectory = parse(Lines::open(path)?)?;
    if icl_nuim::is_ground_truth(path) {
        icl_nuim::mirror(&mut trajectory.poses);
    }
    Ok(trajectory)
}

/// What [`read`] makes of a file's lines.
pub fn parse(lines: Lines) -> Result<Trajectory> {
    let file = lines.file().to_owned();
    let mut table = Table::new(lines)?;
    let width = table.width();
    let commas = table.has_commas();
    let mut columns = table.headers().filter(|names| names.len() == width).find_map(|names| Columns::named(&names));
    let mut poses = Vec::new();
    let mut warnings = Vec::new();
    let mut gaps = 0;
    while let Some(row) = table.next_row_of(width, &mut warnings)? {
        let index = limits::POSES.check("the trajectory", poses.len() as u64).map_err(|error| row.error(error))?;
        if columns.is_none() && matches!(width, 12 | 16) {
            let numbers = (0..width).map(|column| row.number(column)).collect::<Result<Vec<_>>>()?;
            let pose = poses::from_matrix(&numbers).map_err(|error| row.error(error))?;
            poses.push(StampedPose::new(Stamp::from_seconds(index as f64), pose));
            continue;
        }
        let columns = match &mut columns {
            Some(columns) => columns,
            unknown => unknown.insert(Columns::by_width(&row, commas)?),
        };
        if poses.is_empty() {
            columns.drop_null_orientation(&row);
        }
        match columns.read(&row)? {
            Some(pose) => poses.push(pose),
            None => gaps += 1,
        }
    }
    if gaps > 0 {
        warnings.push(format!("{}: {gaps} rows have NaN for a position, and are left out", file.display()));
    }
    if poses.is_empty() {
        return Err(Error::input("found no poses; expected rows of numbers, as in a TUM file").at(Place::file(file)));
    }
    Ok(match columns {
        Some(_) => Trajectory::timed(poses, &file.display().to_string(), warnings),
        None => Trajectory { poses, timed: false, warnings },
    })
}

/// The unit of a time, as a power of ten nanoseconds: seconds, unless it is too large to be a Unix
/// time in them.
pub fn infer_time_exponent(time: f64) -> i32 {
    9 - 3 * [1e11, 1e14, 1e17].iter().filter(|&&bound| time.abs() >= bound).count() as i32
}

/// Writes one `time x y z qx qy qz qw` line a pose.
pub fn write_tum(out: &mut dyn Write, poses: &[StampedPose]) -> io::Result<()> {
    for StampedPose { stamp, pose } in poses {
        write!(out, "{stamp}")?;
        for number in pose.translation.vector.iter().chain(&pose.rotation.coords) {
            // Adding zero turns -0 into 0.
            write!(out, " {:.9}", number + 0.0)?;
        }
        writeln!(out)?;
    }
    Ok(())
}
