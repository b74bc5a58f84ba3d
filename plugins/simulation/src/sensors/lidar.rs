//! A spinning multi-beam lidar. Each column is cast from the pose at its own time, so a moving
//! sensor gives a distorted scan, as a real one does.

use super::{SensorModel, Surroundings};
use crate::physics::STEP;
use crate::rays::{LANES, Packet};
use fossor_core::prelude::*;
use nalgebra::Isometry3;
use rayon::prelude::*;
use std::f32::consts::TAU;
use std::sync::Arc;

/// A packet is this many columns of [`PACKET_BEAMS`] beams: about square, for usual lidars.
const PACKET_COLUMNS: usize = 8;
const PACKET_BEAMS: usize = LANES / PACKET_COLUMNS;
/// Range errors are drawn from this many Gaussian samples, which is faster than making each anew.
const NOISE_SAMPLES: usize = 1 << 12;

settings! {
    /// A spinning lidar. A scan is stamped at its first column, and its first row is the top beam.
    pub struct SpinningLidarSettings {
        /// Beams, spread evenly.
        beams: usize = 32, 2.0..=256.0;
        /// Firings in one turn.
        columns: usize = 512, 16.0..=8192.0;
        /// The elevations of the lowest and the highest beam.
        elevation_deg: [f32; 2] = [-45.0, 45.0], -90.0..=90.0;
        /// Turns a second.
        rate_hz: f64 = 10.0, 1.0..=50.0;
        /// Nearer returns are lost.
        min_range_m: f32 = 0.1, 0.0..=10.0;
        /// Farther returns are lost.
        max_range_m: f32 = 50.0, 0.2..=1000.0;
        /// The standard deviation of a range.
        range_noise_m: f32 = 0.02, 0.0..=1.0;
        /// The share of returns that are lost at random.
        dropout: f64 = 0.02, 0.0..=1.0;
    }
}

pub(super) struct SpinningLidar {
    settings: SpinningLidarSettings,
    /// The sine and cosine of each column's azimuth, and of each beam's elevation.
    azimuths: Vec<(f32, f32)>,
    elevations: Vec<(f32, f32)>,
    range_errors: Vec<f32>,
    random: Random,
    turns: u64,
}

/// Where the sensor is, and how it points, as it fires [`PACKET_COLUMNS`] columns; one a lane.
#[derive(Default)]
struct Firings {
    origin: [[f32; LANES]; 3],
    outwards: [[f32; LANES]; 3],
    up: [[f32; LANES]; 3],
}

impl SpinningLidar {
    pub fn new(settings: SpinningLidarSettings, random: &Random) -> Self {
        let [bottom, top] = settings.elevation_deg.map(f32::to_radians);
        let elevation = |beam| top + (bottom - top) * beam as f32 / (settings.beams - 1) as f32;
        let mut stream = random.named("range errors");
        let errors = (0..NOISE_SAMPLES / 2).map(|_| stream.normal(settings.range_noise_m.into()) as f32);
        Self {
            azimuths: (0..settings.columns)
                .map(|column| (TAU * column as f32 / settings.columns as f32).sin_cos())
                .collect(),
            elevations: (0..settings.beams).map(|beam| elevation(beam).sin_cos()).collect(),
            range_errors: errors.flat_map(|error| [error, -error]).collect(),
            random: random.clone(),
            turns: 0,
            settings,
        }
    }

    fn start_of(&self, turn: u64) -> Stamp {
        Stamp::from_seconds(turn as f64 / self.settings.rate_hz)
    }

    fn time_of(&self, column: usize) -> f32 {
        column as f32 / (self.settings.columns as f32 * self.settings.rate_hz as f32)
    }

    fn firings(&self, start: Stamp, surroundings: &Surroundings) -> Vec<Firings> {
        let history = surroundings.history;
        let during = &history[history.partition_point(|state| state.stamp <= start).saturating_sub(1)..];
        let poses: Vec<Isometry3<f32>> =
            during.iter().map(|state| (state.world_from_base * surroundings.base_from_sensor).cast()).collect();
        let axes: Vec<_> = poses.iter().map(Isometry3::to_matrix).collect();
        let lead = start.seconds_since(during[0].stamp) as f32;

        let fire = |first: usize| {
            let mut firings = Firings::default();
            for offset in 0..PACKET_COLUMNS {
                let column = (first + offset).min(self.settings.columns - 1);
                let steps = (lead + self.time_of(column)) / STEP.as_secs_f32();
                let before = (steps as usize).min(axes.len() - 2);
                // A physics step turns the body by so little that its matrices can be blended.
                let pose = axes[before] + (axes[before + 1] - axes[before]) * (steps - before as f32);
                let (sin, cos) = self.azimuths[column];
                for (axis, lane) in
                    (0..3).flat_map(|axis| (offset..LANES).step_by(PACKET_COLUMNS).map(move |lane| (axis, lane)))
                {
                    firings.origin[axis][lane] = pose[(axis, 3)];
                    firings.outwards[axis][lane] = pose[(axis, 0)] * cos + pose[(axis, 1)] * sin;
                    firings.up[axis][lane] = pose[(axis, 2)];
                }
            }
            firings
        };
        (0..self.settings.columns).step_by(PACKET_COLUMNS).map(fire).collect()
    }

    /// The true range of every ray, row by row; infinite where it met nothing.
    fn cast(&self, start: Stamp, surroundings: &Surroundings) -> Vec<f32> {
        let (firings, columns, site) = (self.firings(start, surroundings), self.settings.columns, surroundings.site);
        let mut ranges = vec![f32::INFINITY; self.settings.beams * columns];
        let bands = ranges.par_chunks_mut(PACKET_BEAMS * columns).zip(self.elevations.par_chunks(PACKET_BEAMS));
        bands.for_each(|(ranges, elevations)| {
            let elevation = |lane: usize| elevations[(lane / PACKET_COLUMNS).min(elevations.len() - 1)];
            let sin: [f32; LANES] = std::array::from_fn(|lane| elevation(lane).0);
            let cos: [f32; LANES] = std::array::from_fn(|lane| elevation(lane).1);
            for (first, it) in (0..columns).step_by(PACKET_COLUMNS).zip(&firings) {
                let direction = [0, 1, 2].map(|axis| {
                    std::array::from_fn(|lane| it.outwards[axis][lane] * cos[lane] + it.up[axis][lane] * sin[lane])
                });
                let hits = site.cast_packet(&Packet {
                    origin: it.origin,
                    direction,
                    reach: [self.settings.max_range_m; LANES],
                });
                for (beam, row) in ranges.chunks_mut(columns).enumerate() {
                    for (offset, range) in row[first..].iter_mut().take(PACKET_COLUMNS).enumerate() {
                        *range = hits.distance(beam * PACKET_COLUMNS + offset).unwrap_or(f32::INFINITY);
                    }
                }
            }
        });
        ranges
    }

    fn measure(&self, ranges: &[f32]) -> Cloud {
        let it = &self.settings;
        let mut cloud = Cloud::default();
        cloud.shape = [it.columns as u32, it.beams as u32];
        cloud.points.reserve(ranges.len());
        cloud.times.reserve(ranges.len());
        cloud.rings.reserve(ranges.len());
        cloud.indices.reserve(ranges.len());
        let (random, lost_below) = (self.random.indexed(self.turns), (it.dropout * (1u64 << 32) as f64) as u64);
        for (beam, (row, &(rise, run))) in ranges.chunks(it.columns).zip(&self.elevations).enumerate() {
            for (column, (range, &(sin, cos))) in row.iter().zip(&self.azimuths).enumerate() {
                let index = beam * it.columns + column;
                let bits = random.indexed(index as u64).bits();
                let range = range + self.range_errors[bits as usize % NOISE_SAMPLES];
                if bits >> 32 >= lost_below && range > it.min_range_m && range <= it.max_range_m {
                    cloud.points.push(Point::new(run * cos, run * sin, rise) * range);
                    cloud.times.push(self.time_of(column));
                    cloud.rings.push(beam as u16);
                    cloud.indices.push(index as u32);
                }
            }
        }
        cloud
    }
}

impl SensorModel for SpinningLidar {
    fn kind(&self) -> SensorKind {
        SensorKind::Lidar
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<(Stamp, Reading)> {
        let mut scans = Vec::new();
        while surroundings.history.last().is_some_and(|now| self.start_of(self.turns + 1) <= now.stamp) {
            let start = self.start_of(self.turns);
            let ranges = self.cast(start, surroundings);
            surroundings.metrics.add("rays", ranges.len() as f64);
            scans.push((start, Reading::Scan(Arc::new(Scan::new(self.measure(&ranges))))));
            self.turns += 1;
        }
        scans
    }
}
