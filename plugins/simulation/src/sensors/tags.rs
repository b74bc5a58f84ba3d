//! A camera with a tag detector. It gives each tag's bearing well and its distance poorly: about
//! 10 cm off in the catacomb survey of J. Serafin's PhD thesis (Sapienza University of Rome, 2017).

use super::{Beat, Datasheet, Sensed, SensorModel, Surroundings};
use crate::Ray;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_core::sensing::Tag;
use nalgebra::{UnitQuaternion, Vector3};

/// A tag cannot be read from further to the side.
const OBLIQUE_DEG: f64 = 65.0;

settings! {
    /// A detector of the site's survey tags.
    pub struct TagSettings {
        /// The angle across its view; 360 sees all round.
        fov_deg: f64 = 360.0, 1.0..=360.0;
        /// Farther tags are not read.
        max_range_m: f64 = 4.0, 0.1..=100.0;
        /// The standard deviation of a tag's distance.
        range_noise_m: f64 = 0.1, 0.0..=10.0;
        /// That of its bearing.
        bearing_noise_deg: f64 = 0.2, 0.0..=30.0;
        /// That of its orientation, about each axis.
        rotation_noise_deg: f64 = 3.0, 0.0..=90.0;
        /// Images a second.
        rate_hz: f64 = 5.0, 0.1..=100.0;
    }
}

struct Detector {
    settings: TagSettings,
    beat: Beat,
    random: Random,
}

impl Datasheet for TagSettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        Ok(Box::new(Detector { beat: Beat::new(self.rate_hz), random: random.clone(), settings: self }))
    }
}

impl SensorModel for Detector {
    fn kind(&self) -> SensorKind {
        SensorKind::Tags
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let (it, scenery) = (&self.settings, surroundings.scenery);
        let image = |(_, stamp)| {
            let world_from_sensor = surroundings.world_from_sensor(stamp);
            let sighting = |(id, world_from_tag): (u32, &Pose)| {
                let truth = world_from_sensor.inv_mul(world_from_tag);
                let (range_m, bearing) =
                    (truth.translation.vector.norm(), truth.translation.vector.try_normalize(0.1)?);
                let sight = Ray {
                    origin: position(&world_from_sensor),
                    direction: (world_from_sensor.rotation * bearing).cast(),
                    reach: range_m as f32,
                };
                let is_seen = range_m <= it.max_range_m
                    && range_m * f64::from(scenery.dust_per_m()) < 1.0
                    && bearing.angle(&Vector3::x()) <= it.fov_deg.to_radians() / 2.0
                    && bearing.angle(&(truth.rotation * -Vector3::z())) <= OBLIQUE_DEG.to_radians()
                    && scenery.cast(&[sight])[0].is_none();
                is_seen.then(|| {
                    let range_m = range_m + self.random.normal(it.range_noise_m);
                    let mut turn = |degrees: f64| {
                        UnitQuaternion::new(Vector3::from_fn(|_, _| self.random.normal(degrees.to_radians())))
                    };
                    let at = turn(it.bearing_noise_deg) * bearing * range_m;
                    Tag {
                        id,
                        sensor_from_tag: Pose::from_parts(at.into(), turn(it.rotation_noise_deg) * truth.rotation),
                    }
                })
            };
            let tags: Vec<Tag> = (0..).zip(&scenery.tags).filter_map(sighting).collect();
            (!tags.is_empty()).then(|| Sensed::new(stamp, Reading::Tags(tags.into())))
        };
        self.beat.due(surroundings.now()).into_iter().filter_map(image).collect()
    }
}
