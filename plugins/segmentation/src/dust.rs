//! The `dust` stage: takes returns from the air out of a lidar's scans, before anything else sees them.
//!
//! Dust sends rays back from all distances, so its returns have no neighbours in the range image. Leaves, wires
//! and far edges have few too. So nothing is taken out unless many returns near the sensor are isolated.

use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::geometry::RangeImage;
use fossor_core::pipeline::Filters;
use fossor_core::prelude::*;
use std::sync::Arc;

/// Dust is looked for this near to the sensor, where rays are too close together to miss a thing.
const NEAR_M: f32 = 2.0;
/// The first look is at one in so many points.
const STRIDE: usize = 7;
/// The steps to a pixel's neighbours. Along a beam there are more, for the floor, on which beams lie far apart.
const NEIGHBOUR_OFFSETS: [(isize, isize); 10] =
    [(-1, 0), (1, 0), (0, -1), (0, 1), (-2, 0), (2, 0), (-1, -1), (1, -1), (-1, 1), (1, 1)];

settings! {
    /// The `dust` option, which scenes call `isolated`.
    #[derive(Resource)]
    pub struct Dust {
        /// Two neighbouring returns agree if their ranges differ by less than this, and 2% of the range.
        gap_m: f32 = 0.06, 0.005..=1.0;
        /// The air is dusty if this fraction of the returns is near the sensor, and has no neighbour that agrees.
        dusty_share: f32 = 0.002, 0.0..=1.0;
        /// A return in dusty air is kept if so many of its ten neighbours agree.
        neighbours: usize = 3, 1.0..=10.0;
    }
}

const NAME: &str = "dust";

impl Dust {
    /// For each point of a scan, whether it lies in the air. `None` if the air is clear.
    pub fn find(&self, scan: &Scan) -> Option<Vec<bool>> {
        let points = &scan.cloud().points;
        let threshold = self.dusty_share * points.len() as f32;
        // This needs no image, and clears nearly every clean scan.
        let stands_out = |three: &&[Point]| {
            let [before, range_m, after] = [0, 1, 2].map(|at| three[at].norm());
            range_m < NEAR_M && range_m + self.gap_m(range_m) < before.min(after)
        };
        if ((STRIDE * points.windows(3).step_by(STRIDE).filter(stands_out).count()) as f32) <= threshold {
            return None;
        }
        let image = scan.range_image();
        let agreeing: Vec<usize> =
            points.iter().zip(&image.pixels).map(|(point, &pixel)| self.agreeing(image, pixel, point.norm())).collect();
        let isolated = points.iter().zip(&agreeing).filter(|(point, count)| **count == 0 && point.norm() < NEAR_M);
        (isolated.count() as f32 > threshold).then(|| agreeing.iter().map(|&count| count < self.neighbours).collect())
    }

    fn gap_m(&self, range_m: f32) -> f32 {
        self.gap_m + 0.02 * range_m
    }

    fn agreeing(&self, image: &RangeImage, pixel: u32, range_m: f32) -> usize {
        let [width, _] = image.size().map(|it| it as isize);
        let gap_m = self.gap_m(range_m);
        let agrees = |&&(across, down): &&(isize, isize)| {
            let other = image.ranges.get((pixel as usize).wrapping_add_signed(down * width + across));
            other.is_some_and(|&other_m| other_m > 0.0 && (other_m - range_m).abs() < gap_m)
        };
        NEIGHBOUR_OFFSETS.iter().filter(agrees).count()
    }
}

fn remove_dust(
    dust: Res<Dust>,
    robot: Res<Robot>,
    mut measurements: MessageMutator<Measurement>,
    journal: Res<Journal>,
    metrics: Res<Metrics>,
    timings: Res<Timings>,
) {
    for measurement in measurements.read() {
        let sensor = robot.sensor(measurement.sensor);
        let Reading::Scan(scan) = &mut measurement.reading else { continue };
        if sensor.kind != SensorKind::Lidar {
            continue;
        }
        let _watch = timings.measure(NAME);
        if let Some(airborne) = dust.find(scan) {
            if metrics.get("dusty_scans").is_none() {
                journal.warn(format!("`{}` saw dust; returns that stand alone were left out there", sensor.name));
            }
            metrics.add("dusty_scans", 1.0);
            *scan = Arc::new(Scan::new(scan.cloud().without(&airborne)).with_joint(scan.joint()));
        }
    }
}

pub(crate) fn register(app: &mut App) {
    let about = "When the air is dusty, leaves out the returns that have too few neighbours.";
    app.register_option(NAME, Method::new("isolated", about).needs(&[Capability::LIDAR]), |dust: Dust, _| Ok(dust))
        .add_systems(Tick, remove_dust.in_set(Filters).run_if(resource_exists::<Dust>));
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::{Projection, Spherical};

    /// A round room, with a wire one ray wide, in which a fraction of the rays comes back from the air.
    fn room(dust: f64) -> (Scan, Vec<bool>) {
        let lens = Spherical::new((0..32).map(|beam| 0.6 - beam as f32 * 0.04).collect(), 360, 0.0);
        let mut random = Random::new(1);
        let ray = |pixel: usize| {
            let ray = lens.ray([pixel % 360, pixel / 360].map(|at| at as f32));
            let is_dust = random.bernoulli(dust);
            let wall_m = if pixel % 360 == 90 { 0.7 } else { 1.8 } / ray.xy().norm() + random.normal(0.02) as f32;
            (ray * if is_dust { random.between(0.3..1.6) as f32 } else { wall_m }, is_dust)
        };
        let (points, is_dust) = (0..32 * 360).map(ray).unzip();
        let mut cloud = Cloud::from_points(points);
        cloud.shape = [360, 32];
        (Scan::new(cloud), is_dust)
    }

    #[test]
    fn dust_goes_and_walls_stay_and_a_wire_in_clear_air_is_no_dust() {
        assert_eq!(Dust::default().find(&room(0.0).0), None);
        let (scan, is_dust) = room(0.1);
        let found = Dust::default().find(&scan).unwrap();
        let count = |truth, predicted| is_dust.iter().zip(&found).filter(|it| it == &(&truth, &predicted)).count();
        assert!(count(true, false) * 200 < count(true, true) && count(false, true) * 50 < count(false, false));
    }
}
