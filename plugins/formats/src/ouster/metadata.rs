//! A sensor's metadata, with defaults for the keys that older firmware omits.

use super::geometry::Geometry;
use super::json::Json;
use super::packet::Layout;
use super::{has_size, imu};
use crate::text::excerpt;
use fossor_files::{Error, Result};
use fossor_geometry::Pose;

const MAX_COLUMNS: usize = 4096;

/// A sensor's packet layout and calibration.
#[derive(Clone, Debug)]
pub struct Metadata {
    pub(super) layout: Layout,
    pub(super) geometry: Geometry,
    /// Per revolution.
    pub(super) columns: usize,
    /// The nominal time from one column to the next.
    pub(super) column_period_s: f64,
    /// For each packet of a revolution, whether it touches the column window, and so is sent.
    pub(super) is_sent: Vec<bool>,
    /// For each beam, the columns by which it moves right in the destaggered image; less than `columns`.
    pub(super) pixel_shifts: Vec<usize>,
    pub(super) imu_profile: String,
    sensor_from_imu: Pose,
}

impl Metadata {
    /// Reads the sensor's JSON, either flat or nested as firmware 2.4 and later has it.
    pub fn parse(json: &str) -> Result<Self> {
        Json::parse(json).and_then(|json| Self::read(&json)).map_err(|error| error.within("the Ouster's metadata"))
    }

    fn read(json: &Json) -> Result<Self> {
        let (columns, rate_hz) = lidar_mode(json)?;
        let geometry = Geometry::read(json, columns)?;
        let columns_per_packet = json.get("columns_per_packet")?.unwrap_or(16);
        if !(1..=columns).contains(&columns_per_packet) {
            return Err(Error::input(format!(
                "`columns_per_packet` is {columns_per_packet}; it must be 1 to {columns}"
            )));
        }
        let profile = json.get("udp_profile_lidar")?.unwrap_or("LEGACY");
        let nominal_imu = Pose::translation(0.006253, -0.011775, 0.007645);
        Ok(Self {
            layout: Layout::new(profile, json.get("header_type")?, geometry.beams(), columns_per_packet)?,
            columns,
            column_period_s: 1.0 / (f64::from(rate_hz) * columns as f64),
            is_sent: sent_packets(json, columns, columns_per_packet)?,
            pixel_shifts: pixel_shifts(json, columns, geometry.beams())?,
            imu_profile: json.get("udp_profile_imu")?.unwrap_or("LEGACY").into(),
            sensor_from_imu: json.transform("imu_to_sensor_transform")?.unwrap_or(nominal_imu),
            geometry,
        })
    }

    /// The extrinsics of the IMU, in the frame of the points.
    pub fn sensor_from_imu(&self) -> Pose {
        self.sensor_from_imu
    }

    /// The number of lidar packets that cover the column window.
    pub fn packets_per_frame(&self) -> usize {
        self.is_sent.iter().filter(|&&is_sent| is_sent).count()
    }

    /// Whether it has the size of an IMU packet in the `LEGACY` profile, which is the one that is read.
    pub fn is_imu_packet(&self, packet: &[u8]) -> bool {
        has_size(packet, imu::PACKET_SIZE)
    }
}

/// Columns per revolution, and revolutions per second. The data format overrules the mode, which reads like `1024x10`.
fn lidar_mode(json: &Json) -> Result<(usize, u16)> {
    let mode = json.get("lidar_mode")?.unwrap_or("");
    let (mode_columns, mode_rate) = mode.split_once('x').unwrap_or_default();
    let Some(columns) = json.get("columns_per_frame")?.or(mode_columns.parse().ok()) else {
        return Err(Error::input(format!(
            "it has no `columns_per_frame`, and its `lidar_mode` is `{}`",
            excerpt(mode)
        )));
    };
    if !(1..=MAX_COLUMNS).contains(&columns) {
        return Err(Error::input(format!("it describes {columns} columns; there must be 1 to {MAX_COLUMNS}")));
    }
    let stated_hz = json.get("fps")?.or(mode_rate.parse().ok());
    Ok((columns, stated_hz.filter(|&rate_hz| rate_hz > 0).unwrap_or(10)))
}

/// The window includes both ends, and passes through zero if it begins after its end.
fn sent_packets(json: &Json, columns: usize, columns_per_packet: usize) -> Result<Vec<bool>> {
    let [first, last] = json.get("column_window")?.unwrap_or([0, columns - 1]);
    if first.max(last) >= columns {
        return Err(Error::input(format!("the `column_window` [{first}, {last}] lies outside the {columns} columns")));
    }
    let mut is_sent = vec![false; columns.div_ceil(columns_per_packet)];
    for step in 0..=(last + columns - first) % columns {
        is_sent[(first + step) % columns / columns_per_packet] = true;
    }
    Ok(is_sent)
}

fn pixel_shifts(json: &Json, columns: usize, beams: usize) -> Result<Vec<usize>> {
    let Some(shifts) = json.get::<Vec<i64>>("pixel_shift_by_row")? else {
        // The first generation states none. Its beams are staggered in four groups, 3 columns of 512 apart.
        return Ok((0..beams).map(|beam| (3 - beam % 4) * 3 * columns / 512).collect());
    };
    if shifts.len() != beams {
        return Err(Error::input(format!("it describes {beams} beams, but has {} `pixel_shift_by_row`", shifts.len())));
    }
    Ok(shifts.iter().map(|shift| shift.rem_euclid(columns as i64) as usize).collect())
}
