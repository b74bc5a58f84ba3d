//! What all lidars share. Each ray is cast from the pose at its own time, so a moving sensor gives
//! a distorted scan, as a real one does.

use super::pattern::{Bundle, Pattern};
use crate::look::Labels;
use crate::physics::STEP;
use crate::rays::{Hits, LANES, NOTHING, Packet};
use crate::scenery::Snapshot;
use crate::sensors::{Sensed, SensorModel, Surroundings};
use fossor_core::prelude::*;
use fossor_core::sensing::LaserScan;
use fossor_truth::labels;
use nalgebra::Matrix3x4;
use rayon::prelude::*;
use std::array::from_fn;
use std::sync::Arc;

/// Range errors are drawn from this many Gaussian samples, which is faster than making each anew.
const NOISE_SAMPLES: usize = 1 << 12;
/// Of the rays that dust stops, this share comes back from it, and faintly.
const DUST_ECHOES: f64 = 0.25;
const DUST_INTENSITY: f32 = 0.01;
/// The bundles that one thread takes at a time.
const BATCH: usize = 32;

/// How a lidar measures each ray.
pub(super) struct Ranging {
    pub limits_m: [f32; 2],
    pub noise_m: f32,
    /// From which range on another standard deviation holds, and that.
    pub far_noise_m: Option<[f32; 2]>,
    pub dropout: f64,
    pub labels: Labels,
}

/// How a lidar's rays become a message.
#[derive(Clone, Copy)]
pub(super) enum Form {
    /// An organised cloud whose rows are rings.
    Rings,
    /// An organised cloud whose rows are scan lines.
    Lines,
    /// A cloud in the order of time.
    List,
    /// A fan with this first angle and step.
    LaserScan([f32; 2]),
}

/// What the rays of a bundle came back with. A range is infinite if nothing came back.
#[derive(Clone, Copy, Default)]
struct Echoes {
    ranges: [f32; LANES],
    intensities: [f32; LANES],
    labels: [u32; LANES],
}

impl Echoes {
    /// Lets dust stop rays, and return some of those.
    fn dim(&mut self, hits: &Hits, dust_per_m: f32, random: &mut Random) {
        for lane in 0..LANES {
            let free_m = -(1.0 - random.unit() as f32).ln() / dust_per_m;
            if free_m < hits.distance[lane] {
                self.ranges[lane] = if random.chance(DUST_ECHOES) { free_m } else { f32::INFINITY };
                (self.intensities[lane], self.labels[lane]) = (DUST_INTENSITY, labels::OUTLIER.into());
            }
        }
    }
}

/// The pattern of a scan, by its number.
pub(super) type Patterns = Box<dyn Fn(u64) -> Arc<Pattern> + Send + Sync>;

pub(super) struct Scanner {
    ranging: Ranging,
    form: Form,
    /// Scans a second, and the share of each period after which the scan is complete.
    rate_hz: f64,
    duty: f64,
    patterns: Patterns,
    errors: Box<[f32; NOISE_SAMPLES]>,
    random: Random,
    /// The scan under way: its number, its pattern, and the echoes so far.
    scan: u64,
    pattern: Arc<Pattern>,
    echoes: Vec<Echoes>,
}

/// What does not change while the bundles of one tick are cast.
struct Moment<'a> {
    snapshot: Snapshot<'a>,
    /// The seconds into the scan of the snapshot, and of the first of `poses`, which are a physics step apart.
    snapshot_s: f32,
    first_s: f32,
    poses: Vec<Matrix3x4<f32>>,
    dust_per_m: f32,
}

impl Moment<'_> {
    /// A physics step turns the body by so little that its matrices can be blended.
    fn pose_at(&self, seconds: f32) -> Matrix3x4<f32> {
        let steps = (seconds - self.first_s) / STEP.as_secs_f32();
        let before = (steps as usize).min(self.poses.len() - 2);
        self.poses[before] + (self.poses[before + 1] - self.poses[before]) * (steps - before as f32)
    }

    fn packet(&self, Bundle { direction: [x, y, z], span_s, share }: &Bundle, reach_m: f32) -> Packet {
        let (from, mut packet) = (self.pose_at(span_s[0]), Packet { reach: [reach_m; LANES], ..Packet::default() });
        let change = self.pose_at(span_s[1]) - from;
        for axis in 0..3 {
            let (from, change): ([f32; 4], [f32; 4]) =
                (from_fn(|it| from[(axis, it)]), from_fn(|it| change[(axis, it)]));
            for lane in 0..LANES {
                let at = |column: usize| from[column] + change[column] * share[lane];
                packet.direction[axis][lane] = at(0) * x[lane] + at(1) * y[lane] + at(2) * z[lane];
                packet.origin[axis][lane] = at(3);
            }
        }
        packet
    }
}

impl Scanner {
    pub fn new(ranging: Ranging, form: Form, [rate_hz, duty]: [f64; 2], patterns: Patterns, random: &Random) -> Self {
        let mut stream = random.named("range errors");
        let errors: Vec<f32> = (0..NOISE_SAMPLES / 2).map(|_| stream.normal(1.0) as f32).collect();
        let spread = (errors.iter().map(|error| error * error).sum::<f32>() / errors.len() as f32).sqrt();
        let errors = Box::new(from_fn(|at| errors[at / 2] / if at % 2 == 0 { spread } else { -spread }));
        let (pattern, random) = (patterns(0), random.clone());
        Self { ranging, form, rate_hz, duty, patterns, errors, random, scan: 0, pattern, echoes: Vec::new() }
    }

    /// Casts the bundles of the scan under way that have been fired by now.
    fn fire(&mut self, start: Stamp, surroundings: &Surroundings) {
        let (done, elapsed_s) = (self.echoes.len(), surroundings.now().seconds_since(start) as f32);
        let due =
            &self.pattern.bundles[done..self.pattern.bundles.partition_point(|it| it.span_s[1] <= elapsed_s).max(done)];
        let (Some(first), Some(last)) = (due.iter().map(|it| it.span_s[0]).reduce(f32::min), due.last()) else {
            return;
        };
        let (history, snapshot_s) = (surroundings.history, (first + last.span_s[1]) / 2.0);
        let since = history
            .partition_point(|state| state.stamp <= start.plus_seconds(first.into()))
            .clamp(1, history.len() - 1);
        let pose =
            |base: &Pose| (base * surroundings.base_from_sensor).to_matrix().fixed_rows::<3>(0).into_owned().cast();
        let moment = Moment {
            snapshot: surroundings.scenery.at(start.plus_seconds(snapshot_s.into())),
            snapshot_s,
            first_s: history[since - 1].stamp.seconds_since(start) as f32,
            poses: history[since - 1..].iter().map(|state| pose(&state.world_from_base)).collect(),
            dust_per_m: surroundings.scenery.dust_per_m(),
        };
        let (random, mut echoes) = (self.random.indexed(self.scan), std::mem::take(&mut self.echoes));
        let bundles = due.par_iter().enumerate().with_min_len(BATCH);
        echoes.par_extend(
            bundles.map(|(index, bundle)| self.listen(bundle, &moment, random.indexed((done + index) as u64))),
        );
        self.echoes = echoes;
    }

    fn listen(&self, bundle: &Bundle, moment: &Moment, mut random: Random) -> Echoes {
        let (it, [first_s, last_s], snapshot) = (&self.ranging, bundle.span_s, &moment.snapshot);
        let packet = moment.packet(bundle, it.limits_m[1]);
        let hits = snapshot
            .cast_packet(&packet, &bundle.share.map(|share| first_s + share * (last_s - first_s) - moment.snapshot_s));
        let mut echoes = Echoes {
            ranges: from_fn(|lane| if hits.id[lane] == NOTHING { f32::INFINITY } else { hits.distance[lane] }),
            intensities: snapshot.reflectances(&packet, &hits),
            labels: [0; LANES],
        };
        if it.labels != Labels::Off {
            echoes.labels = hits.id.map(|id| snapshot.surface(id).map_or(0, |surface| surface.label(it.labels)));
        }
        if moment.dust_per_m > 0.0 {
            echoes.dim(&hits, moment.dust_per_m, &mut random);
        }
        let lost_below = (it.dropout * (1u64 << 32) as f64) as u64;
        let [far_m, far_noise_m] = it.far_noise_m.unwrap_or([f32::MAX, 0.0]);
        for range in &mut echoes.ranges {
            let bits = random.bits();
            let noisy = *range
                + self.errors[bits as usize % NOISE_SAMPLES] * if *range < far_m { it.noise_m } else { far_noise_m };
            let is_heard = (bits >> 32 >= lost_below) & (noisy > it.limits_m[0]) & (noisy <= it.limits_m[1]);
            *range = if is_heard { noisy } else { f32::INFINITY };
        }
        echoes
    }

    /// One value of every ray, row by row.
    fn each<'a, T: Copy>(&'a self, of: impl Fn(&Echoes) -> &[T; LANES] + 'a) -> impl Iterator<Item = T> + 'a {
        self.pattern.lanes.iter().map(move |&lane| of(&self.echoes[lane as usize / LANES])[lane as usize % LANES])
    }

    fn assemble(&self) -> Scan {
        let (Pattern { shape: [columns, rows], rays, .. }, mut cloud) = (&*self.pattern, Cloud::default());
        let (ranges, intensities) = (self.each(|it| &it.ranges), self.each(|it| &it.intensities));
        if let Form::LaserScan([first, step]) = self.form {
            let mut fan = LaserScan::new(first, step, self.ranging.limits_m, ranges.collect());
            (fan.time_step_s, fan.intensities) = (rays[1].1, intensities.collect());
            return Scan::from_laser_scan(fan);
        }
        cloud.shape = if let Form::List = self.form { [rays.len(), 1] } else { [*columns, *rows] }.map(|it| it as u32);
        let (ranges, intensities): (Vec<f32>, Vec<f32>) = ranges.zip(intensities).unzip();
        let (mut kept, mut count) = (vec![0; rays.len()], 0);
        for (row, ranges) in ranges.chunks(*columns).enumerate() {
            for (range, index) in ranges.iter().zip((row * columns) as u32..) {
                kept[count] = index;
                count += usize::from(*range < f32::INFINITY);
            }
            if let Form::Rings = self.form {
                cloud.rings.resize(count, row as u16);
            }
        }
        kept.truncate(count);
        cloud.points = kept.iter().map(|&ray| rays[ray as usize].0 * ranges[ray as usize]).collect();
        cloud.times = kept.iter().map(|&ray| rays[ray as usize].1).collect();
        cloud.intensities = kept.iter().map(|&ray| intensities[ray as usize]).collect();
        cloud.indices = kept;
        Scan::new(cloud)
    }
}

impl SensorModel for Scanner {
    fn kind(&self) -> SensorKind {
        if let Form::LaserScan(_) = self.form { SensorKind::PlanarLidar } else { SensorKind::Lidar }
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let mut scans = Vec::new();
        loop {
            let [start, end] =
                [0.0, self.duty].map(|share| Stamp::from_seconds((self.scan as f64 + share) / self.rate_hz));
            self.fire(start, surroundings);
            if surroundings.now() < end || self.echoes.len() < self.pattern.bundles.len() {
                return scans;
            }
            surroundings.metrics.add("rays", self.pattern.rays.len() as f64);
            let labels =
                if self.ranging.labels == Labels::Off { Vec::new() } else { self.each(|it| &it.labels).collect() };
            scans.push(Sensed { stamp: start, reading: Reading::Scan(Arc::new(self.assemble())), labels });
            self.scan += 1;
            self.pattern = (self.patterns)(self.scan);
            self.echoes.clear();
        }
    }
}
