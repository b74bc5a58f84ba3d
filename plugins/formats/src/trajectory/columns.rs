//! Where a row of a trajectory has its time, position and orientation.

use super::infer_time_exponent;
use crate::poses;
use crate::text::{ColumnName, Row};
use fossor_files::Result;
use fossor_geometry::pose_from_xyz_rpy;
use fossor_geometry::{Stamp, StampedPose};
use std::f64::consts::TAU;

const NANOS_PER_SECOND: f64 = 1e9;
const SECONDS: [&str; 3] = ["sec", "secs", "seconds"];
const NANOSECONDS: [&str; 5] = ["nsec", "nsecs", "nanosec", "nanosecs", "nanoseconds"];

pub(super) struct Columns {
    time: Time,
    position: [usize; 3],
    orientation: Orientation,
}

enum Time {
    /// One column. Its unit is a power of ten nanoseconds; unless stated, the first row tells.
    Scaled { column: usize, power: Option<i32> },
    /// Whole seconds and nanoseconds, as in a ROS stamp.
    Split { seconds: usize, nanoseconds: usize },
}

enum Orientation {
    /// x, y, z and w.
    Quaternion([usize; 4]),
    /// About fixed axes, in this order.
    RollPitchYaw { columns: [usize; 3], in_degrees: bool },
    /// Positions only, as a total station measures them.
    Absent,
    /// The same, with zeros in the columns of a quaternion.
    Null([usize; 4]),
}

impl Columns {
    /// The columns that a header names, each with its unit.
    pub fn named(names: &[ColumnName]) -> Option<Self> {
        let keys: Vec<String> = names.iter().map(|column| column.name.replace(['_', '.', ' ', '-'], "")).collect();
        let find = |prefixes: &[&str], axis: char| {
            keys.iter().position(|key| {
                let stem = key.strip_suffix('m').unwrap_or(key).strip_suffix(axis);
                stem.is_some_and(|stem| {
                    prefixes.iter().any(|prefix| stem == *prefix || prefix.len() > 4 && stem.ends_with(prefix))
                })
            })
        };
        let position = |axis| find(&["", "t", "p", "pos", "prsr", "position", "translation"], axis);
        let quaternion = |axis| find(&["q", "qrs", "quat", "quaternion", "orientation", "rotation"], axis);
        let angle = |words: &[&str]| {
            let stem = |key: &str| key.trim_end_matches("deg").trim_end_matches("rad").to_owned();
            keys.iter().position(|key| words.contains(&stem(key).as_str()))
        };
        let orientation = if let [Some(x), Some(y), Some(z), Some(w)] = ['x', 'y', 'z', 'w'].map(quaternion) {
            Orientation::Quaternion([x, y, z, w])
        } else if let [Some(roll), Some(pitch), Some(yaw)] = [&["roll"][..], &["pitch"], &["yaw", "heading"]].map(angle)
        {
            let in_degrees = keys[yaw].ends_with("deg") || names[yaw].unit.starts_with("deg") || names[yaw].unit == "°";
            Orientation::RollPitchYaw { columns: [roll, pitch, yaw], in_degrees }
        } else if names.len() <= 5 && angle(&["yaw", "heading", "theta"]).is_none() {
            Orientation::Absent
        } else {
            return None;
        };
        let position = [position('x')?, position('y')?, position('z')?];
        Some(Self { time: Time::named(names, &keys)?, position, orientation })
    }

    /// The columns that a row of this width usually has.
    pub fn by_width(row: &Row, commas: bool) -> Result<Self> {
        let is_integer = |column| row.text(column).parse::<u32>().is_ok();
        let orientation = match row.width() {
            4 => Orientation::Absent,
            7 => Orientation::RollPitchYaw { columns: [4, 5, 6], in_degrees: false },
            8 if !(commas && infer_time_exponent(row.number(0)?) == 0) => Orientation::Quaternion([4, 5, 6, 7]),
            8 | 17 => Orientation::Quaternion([5, 6, 7, 4]),
            9 if is_integer(0) && is_integer(1) => {
                let orientation = Orientation::Quaternion([5, 6, 7, 8]);
                return Ok(Self { time: Time::Split { seconds: 0, nanoseconds: 1 }, position: [2, 3, 4], orientation });
            }
            width => {
                return Err(row.error(format!(
                    "expected 8 values (TUM: time x y z qx qy qz qw), 12 (KITTI), 17 (EuRoC), 9 (sec nsec, then as \
                     TUM), 7 (time x y z roll pitch yaw) or 4 (time x y z), but found {width}"
                )));
            }
        };
        Ok(Self { time: Time::Scaled { column: 0, power: None }, position: [1, 2, 3], orientation })
    }

    /// The row's pose. A row whose whole position is NaN has none, as NCLT's first.
    pub fn read(&mut self, row: &Row) -> Result<Option<StampedPose>> {
        if self.position.iter().all(|&column| row.number(column).is_ok_and(f64::is_nan)) {
            return Ok(None);
        }
        let stamp = self.time.read(row)?;
        let position = row.finite(self.position)?;
        let pose = poses::from_quaternion(position, self.orientation.read(row)?).map_err(|error| row.error(error))?;
        Ok(Some(StampedPose::new(stamp, pose)))
    }

    /// Reads no orientation from now on, if this row has zeros in place of a quaternion, as surveyed points may.
    pub fn drop_null_orientation(&mut self, row: &Row) {
        if let Orientation::Quaternion(columns) = self.orientation
            && row.finite(columns).is_ok_and(|quaternion| quaternion == [0.0; 4])
        {
            self.orientation = Orientation::Null(columns);
        }
    }
}

impl Time {
    fn named(names: &[ColumnName], keys: &[String]) -> Option<Self> {
        let part = |words: &[&str]| {
            keys.iter().position(|key| {
                let after = |prefix: &str| key.rsplit(prefix).next().is_some_and(|end| words.contains(&end));
                after("stamp") || after("time")
            })
        };
        if let Some(seconds) = part(&SECONDS)
            && let Some(nanoseconds) = part(&NANOSECONDS)
        {
            return Some(Self::Split { seconds, nanoseconds });
        }
        let column = keys.iter().position(|key| key.contains("stamp"));
        let column = column.or(keys.iter().position(|key| key.contains("time") || key == "t"))?;
        let unit = if keys[column] == "utime" { "us" } else { &names[column].unit };
        let thousands = ["ns", "us", "ms", "s"].iter().position(|known| *known == unit);
        Some(Self::Scaled { column, power: thousands.map(|thousands| thousands as i32 * 3) })
    }

    fn read(&mut self, row: &Row) -> Result<Stamp> {
        match self {
            Self::Scaled { column, power } => {
                let power = *power.get_or_insert(infer_time_exponent(row.finite([*column])?[0]));
                row.stamp(*column, power)
            }
            Self::Split { seconds, nanoseconds } => {
                if !(0.0..NANOS_PER_SECOND).contains(&row.number(*nanoseconds)?) {
                    return Err(row.error(format!("column {} is no nanoseconds of a second", *nanoseconds + 1)));
                }
                Ok(Stamp(row.stamp(*seconds, 9)?.0.saturating_add(row.stamp(*nanoseconds, 0)?.0)))
            }
        }
    }
}

impl Orientation {
    /// As a quaternion's x, y, z and w.
    fn read(&self, row: &Row) -> Result<[f64; 4]> {
        match *self {
            Self::Quaternion(columns) => row.finite(columns),
            Self::Null(columns) if row.finite(columns)? != [0.0; 4] => {
                Err(row.error("the quaternions before this one are all zero, which is no rotation"))
            }
            Self::Absent | Self::Null(_) => Ok([0.0, 0.0, 0.0, 1.0]),
            Self::RollPitchYaw { columns, in_degrees } => {
                let angles = row.finite(columns)?.map(|angle| if in_degrees { angle.to_radians() } else { angle });
                if angles.iter().any(|angle| angle.abs() > TAU + 1e-3) {
                    return Err(row.error(
                        "read as roll, pitch and yaw, an angle is over a full turn; if they are in degrees, \
                         add the header `time x y z roll_deg pitch_deg yaw_deg`",
                    ));
                }
                Ok(pose_from_xyz_rpy([0.0; 3], angles).rotation.coords.into())
            }
        }
    }
}
