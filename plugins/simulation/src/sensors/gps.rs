//! A satellite receiver. The site's x axis points east, and its y axis north.

use super::{Beat, Datasheet, Sensed, SensorModel, Surroundings};
use crate::Ray;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_core::sensing::Gps;
use nalgebra::Vector3;

/// The equatorial radius and the squared eccentricity of WGS 84.
const EQUATOR_M: f64 = 6_378_137.0;
const ECCENTRICITY: f64 = 6.694_379_990_14e-3;
/// So many satellites stand in the sky, and a fix takes so many of them.
const SATELLITES: usize = 12;
const NEEDED: usize = 4;

settings! {
    /// A GPS receiver. Its error grows as buildings hide satellites.
    pub struct GpsSettings {
        /// The latitude and longitude of the site's origin.
        origin_deg: [f64; 2] = [41.9296, 12.5086], -180.0..=180.0;
        /// Its height above the ellipsoid.
        origin_altitude_m: f64 = 90.0, -1e3..=1e4;
        /// The standard deviation of a fix to the east, north and up, under an open sky.
        noise_m: [f64; 3] = [1.0, 1.0, 2.0], 0.0..=100.0;
        /// The time in which that error changes; 0 makes it white.
        correlation_s: f64 = 20.0, 0.0..=1e5;
        /// Fixes a second.
        rate_hz: f64 = 5.0, 0.1..=100.0;
    }
}

struct Receiver {
    settings: GpsSettings,
    /// In standard deviations.
    error: Vector3<f64>,
    beat: Beat,
    random: Random,
}

impl Datasheet for GpsSettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        if self.origin_deg[0].abs() > 89.0 {
            return Err(Error::input("the latitude in `origin_deg` must be between -89 and 89"));
        }
        let mut random = random.clone();
        let error = Vector3::from_fn(|_, _| random.normal(1.0));
        Ok(Box::new(Receiver { error, beat: Beat::new(self.rate_hz), random, settings: self }))
    }
}

impl GpsSettings {
    fn fix_at(&self, spot: &Vector3<f64>) -> Gps {
        let ([latitude, longitude], height_m) = (self.origin_deg, self.origin_altitude_m);
        let bulge = 1.0 - ECCENTRICITY * latitude.to_radians().sin().powi(2);
        let (meridian_m, parallel_m) = (EQUATOR_M * (1.0 - ECCENTRICITY) / bulge.powf(1.5), EQUATOR_M / bulge.sqrt());
        Gps {
            latitude_deg: latitude + (spot.y / (meridian_m + height_m)).to_degrees(),
            longitude_deg: longitude + (spot.x / ((parallel_m + height_m) * latitude.to_radians().cos())).to_degrees(),
            altitude_m: height_m + spot.z,
        }
    }
}

impl SensorModel for Receiver {
    fn kind(&self) -> SensorKind {
        SensorKind::Gps
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let it = &self.settings;
        let kept = (-(it.rate_hz * it.correlation_s).recip()).exp();
        let fix = |(_, stamp)| {
            self.error = self.error.map(|error| kept * error + self.random.normal((1.0 - kept * kept).sqrt()));
            let antenna = surroundings.world_from_sensor(stamp);
            let sky: [Ray; SATELLITES] = std::array::from_fn(|index| {
                let ((sin, cos), rise) =
                    ((2.4 * index as f32).sin_cos(), 0.25 + 0.75 * (index as f32 + 0.5) / SATELLITES as f32);
                let run = (1.0 - rise * rise).sqrt();
                Ray {
                    origin: position(&antenna) + Point::z() * 0.01,
                    direction: Point::new(run * cos, run * sin, rise),
                    reach: 1e4,
                }
            });
            let seen = surroundings.scenery.cast(&sky).iter().filter(|hit| hit.is_none()).count();
            let error = self.error.component_mul(&Vector3::from(it.noise_m)) * (SATELLITES as f64 / seen as f64);
            (seen >= NEEDED).then(|| Sensed::new(stamp, Reading::Gps(it.fix_at(&(antenna.translation.vector + error)))))
        };
        self.beat.due(surroundings.now()).into_iter().filter_map(fix).collect()
    }
}
