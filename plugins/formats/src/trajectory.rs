//! Trajectories as TUM, KITTI and EuRoC write them.

use crate::text::{Lines, Row, Table};
use crate::{limits, poses};
use fossor_core::{Error, Place, Result, Stamp, StampedPose};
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

/// Reads a TUM, KITTI or EuRoC file. The columns, and the header if it has one, tell which.
pub fn read(path: &Path) -> Result<Trajectory> {
    parse(Lines::open(path)?)
}

/// What [`read`] makes of a file's lines.
pub fn parse(lines: Lines) -> Result<Trajectory> {
    let file = lines.file().to_owned();
    let mut table = Table::new(lines)?;
    let (width, commas) = (table.width(), table.has_commas());
    let named = table.headers().filter(|names| names.len() == width).find_map(|names| Columns::named(&names));
    let (mut poses, mut warnings, mut columns) = (Vec::new(), Vec::new(), named);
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
            unknown => unknown.insert(Columns::usual(&row, commas)?),
        };
        poses.push(columns.read(&row)?);
    }
    if poses.is_empty() {
        return Err(Error::input("found no poses; expected rows of numbers, as in a TUM file").at(Place::file(file)));
    }
    Ok(match columns {
        Some(_) => Trajectory::timed(poses, &file.display().to_string(), warnings),
        None => Trajectory { poses, timed: false, warnings },
    })
}

/// Where a row has its time, position and quaternion.
struct Columns {
    time: usize,
    /// The time's unit, as a power of ten nanoseconds. Unless stated, the first row tells.
    power: Option<i32>,
    position: [usize; 3],
    quaternion: [usize; 4],
}

impl Columns {
    fn named(names: &[(String, String)]) -> Option<Self> {
        let keys: Vec<String> = names.iter().map(|(name, _)| name.replace(['_', '.', ' ', '-'], "")).collect();
        let find = |prefixes: &[&str], axis: char| {
            keys.iter().position(|key| {
                let stem = key.strip_suffix('m').unwrap_or(key).strip_suffix(axis);
                stem.is_some_and(|stem| prefixes.iter().any(|it| stem == *it || it.len() > 4 && stem.ends_with(it)))
            })
        };
        let position = |axis| find(&["", "t", "p", "pos", "prsr", "position", "translation"], axis);
        let quaternion = |axis| find(&["q", "qrs", "quat", "quaternion", "orientation", "rotation"], axis);
        let time = keys.iter().position(|key| key.contains("stamp"));
        let time = time.or(keys.iter().position(|key| key.contains("time") || key == "t"))?;
        let power = ["ns", "us", "ms", "s"].iter().position(|unit| names[time].1 == *unit);
        Some(Self {
            time,
            power: power.map(|thousands| thousands as i32 * 3),
            position: [position('x')?, position('y')?, position('z')?],
            quaternion: [quaternion('x')?, quaternion('y')?, quaternion('z')?, quaternion('w')?],
        })
    }

    fn usual(row: &Row, commas: bool) -> Result<Self> {
        let quaternion = match row.width() {
            8 if !(commas && usual_power(row.number(0)?) == 0) => [4, 5, 6, 7],
            8 | 17 => [5, 6, 7, 4],
            width => {
                return Err(row.error(format!(
                    "expected 8 values (TUM: time x y z qx qy qz qw), 12 (KITTI) or 17 (EuRoC), but found {width}"
                )));
            }
        };
        Ok(Self { time: 0, power: None, position: [1, 2, 3], quaternion })
    }

    fn read(&mut self, row: &Row) -> Result<StampedPose> {
        let power = *self.power.get_or_insert(usual_power(row.finite([self.time])?[0]));
        let pose = poses::from_quaternion(row.finite(self.position)?, row.finite(self.quaternion)?);
        Ok(StampedPose::new(row.stamp(self.time, power)?, pose.map_err(|error| row.error(error))?))
    }
}

/// The unit of a time, as a power of ten nanoseconds: seconds, unless it is too large to be a Unix
/// time in them.
pub fn usual_power(time: f64) -> i32 {
    9 - 3 * [1e11, 1e14, 1e17].iter().filter(|&&bound| time.abs() >= bound).count() as i32
}

/// Writes one `time x y z qx qy qz qw` line a pose.
pub fn write_tum(out: &mut dyn Write, poses: &[StampedPose]) -> io::Result<()> {
    for StampedPose { stamp, pose } in poses {
        write!(out, "{stamp}")?;
        let mut numbers = pose.translation.vector.iter().chain(&pose.rotation.coords);
        // Adding zero turns -0 into 0.
        numbers.try_for_each(|number| write!(out, " {:.9}", number + 0.0))?;
        writeln!(out)?;
    }
    Ok(())
}
