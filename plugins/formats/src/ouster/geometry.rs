//! From a pixel's range to its point in the sensor's frame.

use super::json::Json;
use fossor_files::{Error, Result};
use fossor_geometry::{Point, Pose};
use nalgebra::{IsometryMatrix3, Point3, Vector3};
use std::f64::consts::{PI, TAU};

const MAX_BEAMS: usize = 256;

/// The calibration of the beams. They are fixed to the rotor, which turns clockwise about the lidar frame's z axis.
#[derive(Clone, Debug)]
pub(super) struct Geometry {
    /// For each beam, from the top down, in the rotor's frame.
    directions: Vec<Point>,
    /// Where the beams leave the optics, in the rotor's frame. Ranges include the distance to it.
    beam_origin: Point3<f32>,
    beam_origin_range_m: f32,
    /// For each column.
    sensor_from_rotor: Vec<IsometryMatrix3<f32>>,
}

impl Geometry {
    pub fn read(json: &Json, columns: usize) -> Result<Self> {
        let nominal = Pose::new(Vector3::z() * 0.03618, Vector3::z() * PI);
        let sensor_from_lidar = json.transform("lidar_to_sensor_transform")?.unwrap_or(nominal);
        let sensor_from_rotor = |column: usize| {
            let lidar_from_rotor = Pose::rotation(Vector3::z() * -TAU * column as f64 / columns as f64);
            nalgebra::convert(sensor_from_lidar * lidar_from_rotor)
        };
        let beam_origin = beam_origin(json)?.cast::<f32>();
        Ok(Self {
            directions: directions(json)?,
            beam_origin: beam_origin.into(),
            beam_origin_range_m: beam_origin.norm(),
            sensor_from_rotor: (0..columns).map(sensor_from_rotor).collect(),
        })
    }

    pub fn beams(&self) -> usize {
        self.directions.len()
    }

    #[inline]
    pub fn point(&self, beam: usize, column: usize, range_m: f32) -> Point {
        let in_rotor = self.beam_origin + self.directions[beam] * (range_m - self.beam_origin_range_m);
        (self.sensor_from_rotor[column] * in_rotor).coords
    }
}

fn directions(json: &Json) -> Result<Vec<Point>> {
    let altitudes_deg: Vec<f64> = json.require("beam_altitude_angles")?;
    let azimuths_deg: Vec<f64> = json.require("beam_azimuth_angles")?;
    let beams = json.get("pixels_per_column")?.unwrap_or(altitudes_deg.len());
    if !(1..=MAX_BEAMS).contains(&beams) {
        return Err(Error::input(format!("it describes {beams} beams; there must be 1 to {MAX_BEAMS}")));
    }
    if altitudes_deg.len() != beams || azimuths_deg.len() != beams {
        return Err(Error::input(format!(
            "it describes {beams} beams, but has {} `beam_altitude_angles` and {} `beam_azimuth_angles`",
            altitudes_deg.len(),
            azimuths_deg.len()
        )));
    }
    if altitudes_deg.iter().all(|&angle| angle == 0.0) {
        return Err(Error::input("all `beam_altitude_angles` are zero, so it holds no calibration"));
    }
    let direction = |(altitude_deg, azimuth_deg): (&f64, &f64)| {
        let (sin_elevation, cos_elevation) = altitude_deg.to_radians().sin_cos();
        let (sin_azimuth, cos_azimuth) = azimuth_deg.to_radians().sin_cos();
        Vector3::new(cos_elevation * cos_azimuth, -cos_elevation * sin_azimuth, sin_elevation).cast()
    };
    Ok(altitudes_deg.iter().zip(&azimuths_deg).map(direction).collect())
}

/// Older firmware states only the distance from the axis, and the oldest leaves it to the product line.
fn beam_origin(json: &Json) -> Result<Vector3<f64>> {
    if let Some(lidar_from_beam) = json.transform("beam_to_lidar_transform")? {
        return Ok(Vector3::new(lidar_from_beam.translation.x, 0.0, lidar_from_beam.translation.z));
    }
    let nominal_mm = match json.get::<&str>("prod_line")?.and_then(|line| line.get(..5)) {
        Some("OS-0-") => 27.67,
        Some("OS-1-") => 15.806,
        Some("OS-2-") => 13.762,
        _ => 12.163,
    };
    let radius_mm = json.get("lidar_origin_to_beam_origin_mm")?.unwrap_or(nominal_mm);
    Ok(Vector3::x() * radius_mm / 1000.0)
}
