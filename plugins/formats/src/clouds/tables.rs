//! Recognises tables of numbers that are not clouds, such as poses and IMU samples, by their first rows.

use super::xyz;
use crate::poses;
use crate::text::{Lines, Table};
use std::fmt;
use std::path::Path;

const MAX_ROWS: usize = 50;
/// In fewer rows, a column may increase by coincidence.
const MIN_INCREASING_ROWS: usize = 10;
/// A first column beyond this is a Unix time, in some unit.
const MIN_UNIX_TIME: f64 = 1e9;

const IMU_WORDS: [&str; 7] = ["gyr", "accel", "acc_", "angular_vel", "w_rs_s", "omega_", "ang_vel"];
const IMU_NAMES: [&str; 5] = ["gx", "wx", "w_x", "ax", "accx"];
const POSE_NAMES: [&str; 5] = ["qw", "q_w", "q_rs_w", "yaw", "quat_w"];

/// What a text file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableKind {
    /// Points.
    Cloud,
    /// One pose, or one a row.
    Poses,
    /// Angular velocities and accelerations.
    Imu,
    /// Something else, with a time in each row.
    TimeSeries,
    /// Its first rows do not tell.
    Unknown,
}

impl TableKind {
    /// Whether it is known to hold something other than points.
    pub fn is_no_cloud(self) -> bool {
        !matches!(self, Self::Cloud | Self::Unknown)
    }
}

impl fmt::Display for TableKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cloud => "points",
            Self::Poses => "poses",
            Self::Imu => "IMU samples",
            Self::TimeSeries => "a time series, such as poses or IMU samples",
            Self::Unknown => "text",
        })
    }
}

/// What a text file holds. One that cannot be read, or read twice, is `Unknown`.
pub fn table_kind(path: &Path) -> TableKind {
    if !path.is_file() {
        return TableKind::Unknown;
    }
    Lines::open(path).and_then(Table::new).map_or(TableKind::Unknown, kind_of)
}

fn kind_of(table: Table) -> TableKind {
    kind_from_header(&table).unwrap_or_else(|| kind_from_rows(table))
}

fn kind_from_header(table: &Table) -> Option<TableKind> {
    let width = table.width();
    let mut names_axes = false;
    for names in table.headers().filter(|names| names.len() == width) {
        let has = |wanted: &[&str]| names.iter().any(|column| wanted.contains(&column.name.as_str()));
        let mentions = |words: &[&str]| names.iter().any(|column| words.iter().any(|word| column.name.contains(word)));
        names_axes |= xyz::axes(&names).iter().all(Option::is_some);
        let names_position = names_axes || mentions(&["position", "p_rs_r"]);
        if !names_position && (has(&IMU_NAMES) || mentions(&IMU_WORDS)) {
            return Some(TableKind::Imu);
        }
        if has(&POSE_NAMES) || mentions(&["orientation"]) {
            return Some(TableKind::Poses);
        }
    }
    names_axes.then_some(TableKind::Cloud)
}

fn kind_from_rows(mut table: Table) -> TableKind {
    let width = table.width();
    let mut rows: Vec<Vec<f64>> = Vec::new();
    while rows.len() < MAX_ROWS
        && let Ok(Some(row)) = table.next_row()
        && row.width() == width
    {
        rows.push((0..width).map(|column| row.number(column).unwrap_or(f64::NAN)).collect());
    }
    if rows.is_empty() || width < 3 {
        return TableKind::Unknown;
    }
    let is_matrix = |numbers: &[f64]| poses::from_matrix(numbers).is_ok();
    if rows.iter().all(|row| is_matrix(row)) || width == 4 && is_matrix(&rows.concat()) {
        return TableKind::Poses;
    }
    let is_increasing = rows.windows(2).all(|pair| pair[0][0] < pair[1][0]);
    let has_quaternion = |row: &Vec<f64>| has_unit_norm(&row[4..]);
    if width == 8 && is_increasing && rows.iter().all(has_quaternion) {
        return TableKind::Poses;
    }
    let has_color = |row: &Vec<f64>| row[width - 3..].iter().all(|&it| it == f64::from(it as u8));
    let has_normal = |row: &Vec<f64>| has_unit_norm(&row[width - 3..]);
    let has_attributes = rows.iter().all(has_color) || rows.iter().all(has_normal);
    let starts_with_time = width >= 7 && is_increasing && rows.len() >= MIN_INCREASING_ROWS && !has_attributes;
    if starts_with_time || width > 3 && rows.iter().all(|row| row[0] >= MIN_UNIX_TIME) {
        return TableKind::TimeSeries;
    }
    if matches!(width, 3 | 6) || matches!(width, 4 | 7) && !is_increasing {
        TableKind::Cloud
    } else {
        TableKind::Unknown
    }
}

fn has_unit_norm(vector: &[f64]) -> bool {
    (vector.iter().map(|it| it * it).sum::<f64>() - 1.0).abs() < 1e-2
}
