//! Sites of boxes and poles, sensors that scan them, and runs through them on biased odometry.

use crate::loops::Loops;
use crate::{Atlas, Drift, MapInput, Mapper, Mapping};
use fossor_core::geometry::{Pinhole, PointGrid, Projection, planar_pose, position, transformed};
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use rayon::prelude::*;
use std::f64::consts::{FRAC_PI_2, TAU};
use std::sync::Arc;

type Block = [Point; 2];

/// Air that is cut from rock, and what stands in it.
#[derive(Clone, Default)]
pub struct Site {
    air: Vec<Block>,
    solids: Vec<Block>,
    poles: Vec<[f32; 2]>,
}

fn block([x0, y0, x1, y1]: [f32; 4], [low, high]: [f32; 2]) -> Block {
    [Point::new(x0, y0, low), Point::new(x1, y1, high)]
}

/// Where a ray enters and leaves a block.
fn span([low, high]: &Block, from: &Point, direction: &Point) -> [f32; 2] {
    let a = (low - from).component_div(direction);
    let b = (high - from).component_div(direction);
    [a.inf(&b).max(), a.sup(&b).min()]
}

impl Site {
    /// Galleries 2.4 m high, each from its minimum x and y to its maximum.
    pub fn new(galleries: &[[f32; 4]]) -> Self {
        Self { air: galleries.iter().map(|&it| block(it, [0.0, 2.4])).collect(), ..Self::default() }
    }

    /// A furnished room of 7 × 5 m about the origin.
    pub fn room() -> Self {
        let things = [([2.4, 1.2, 3.5, 2.5], 1.1), ([-2.9, -2.1, -2.3, -1.5], 2.4), ([-1.0, 2.0, 0.6, 2.5], 1.9)];
        let more = [([2.6, -1.6, 3.2, -0.4], 0.8), ([-0.4, -2.5, 0.9, -2.1], 1.3), ([-3.5, 0.3, -2.9, 1.4], 0.9)];
        let solids = things.into_iter().chain(more).map(|(it, height)| block(it, [0.0, height])).collect();
        Self { solids, ..Self::new(&[[-3.5, -2.5, 3.5, 2.5]]) }
    }

    /// Flat ground with houses, and poles 20 cm thick.
    pub fn open(houses: &[[f32; 4]], poles: &[[f32; 2]]) -> Self {
        let solids = houses.iter().map(|&it| block(it, [0.0, 6.0])).collect();
        Self { air: vec![block([-1e3, -1e3, 1e3, 1e3], [0.0, 1e3])], solids, poles: poles.into() }
    }

    /// Cuts a niche of random size into a wall at each of these poses of a gallery 1.6 m wide.
    pub fn with_niches(mut self, poses: &[Pose], seed: u64) -> Self {
        let mut random = Random::new(seed);
        for pose in poses {
            let centre = position(
                &(pose * Pose::translation(random.normal(0.2), 0.8 * random.sign(), random.between(0.5..1.5))),
            );
            let half = Point::from_fn(|_, _| random.between(0.3..0.7) as f32);
            self.air.push([centre - half, centre + half]);
        }
        self
    }

    fn near(&self, place: &Point, range_m: f32) -> Self {
        let near = |blocks: &[Block]| {
            blocks.iter().filter(|[low, high]| (place.sup(low).inf(high) - place).norm() < range_m).copied().collect()
        };
        let poles = self.poles.iter().filter(|[x, y]| (x - place.x).hypot(y - place.y) < range_m).copied().collect();
        Self { air: near(&self.air), solids: near(&self.solids), poles }
    }

    fn range(&self, from: &Point, direction: &Point) -> f32 {
        let mut range = 0.0;
        let onwards = |range: f32| {
            self.air.iter().map(|it| span(it, from, direction)).find(|&[a, b]| a <= range + 1e-4 && b > range + 1e-4)
        };
        while let Some([_, exit]) = onwards(range) {
            range = exit;
        }
        let solids =
            self.solids.iter().map(|it| span(it, from, direction)).filter(|[a, b]| a < b).map(|[entry, _]| entry);
        let pole = |&[x, y]: &[f32; 2]| {
            let offset = Point::new(x - from.x, y - from.y, 0.0);
            let flat = direction.xy().norm();
            let along = offset.dot(direction) / flat;
            let aside = offset.xy().perp(&direction.xy()) / flat;
            Some((along - (0.01 - aside * aside).sqrt()) / flat).filter(|range| from.z + direction.z * range < 5.0)
        };
        solids.chain(self.poles.iter().filter_map(pole)).filter(|&hit| hit > 0.0).fold(range, f32::min)
    }
}

/// A mounted range sensor.
pub struct Scanner {
    kind: SensorKind,
    base_from_sensor: Pose,
    shape: [usize; 2],
    rays: Vec<Point>,
    range_m: f32,
    noise_m: f64,
}

fn spinning(kind: SensorKind, height_m: f64, shape: [usize; 2], [top, bottom]: [f32; 2], range_m: f32) -> Scanner {
    let ray = |pixel: usize| {
        let up = (top + (bottom - top) * (pixel / shape[0]) as f32 / (shape[1] - 1).max(1) as f32).to_radians();
        let left = (0.5 - (pixel % shape[0]) as f32 / shape[0] as f32) * TAU as f32;
        Point::new(up.cos() * left.cos(), up.cos() * left.sin(), up.sin())
    };
    let base_from_sensor = Pose::translation(0.0, 0.0, height_m);
    let rays = (0..shape[0] * shape[1]).map(ray).collect();
    Scanner { kind, base_from_sensor, shape, rays, range_m, noise_m: 0.015 }
}

pub fn lidar() -> Scanner {
    spinning(SensorKind::Lidar, 0.6, [180, 32], [45.0, -45.0], 8.0)
}

pub fn laser() -> Scanner {
    spinning(SensorKind::PlanarLidar, 1.0, [360, 1], [0.0; 2], 8.0)
}

pub fn street_lidar() -> Scanner {
    spinning(SensorKind::Lidar, 1.8, [1080, 32], [10.7, -30.7], 30.0)
}

/// A planar scan of 270° that spins about the forward axis, with lines 9° apart.
pub fn swept() -> Scanner {
    let ray = |pixel: usize| {
        let [roll, aside] = [9.0 * (pixel / 271) as f32, (pixel % 271) as f32 - 135.0].map(f32::to_radians);
        Point::new(aside.cos(), aside.sin() * roll.cos(), aside.sin() * roll.sin())
    };
    Scanner {
        rays: (0..271 * 20).map(ray).collect(),
        noise_m: 0.01,
        ..spinning(SensorKind::Lidar, 1.2, [271, 20], [0.0; 2], 12.0)
    }
}

fn pinhole() -> Pinhole {
    Pinhole::new([160, 120], [130.0, 130.0, 79.5, 59.5])
}

/// A depth camera that looks ahead and a little down.
pub fn camera() -> Scanner {
    let rays = (0..160 * 120).map(|pixel| pinhole().ray([pixel % 160, pixel / 160].map(|at| at as f32))).collect();
    let base_from_sensor =
        fossor_core::geometry::pose_from_xyz_rpy([0.0, 0.0, 1.2], [-FRAC_PI_2 - 0.25, 0.0, -FRAC_PI_2]);
    Scanner { kind: SensorKind::Depth, base_from_sensor, shape: [160, 120], rays, range_m: 7.0, noise_m: 0.01 }
}

impl Scanner {
    /// One point for each ray, or zero.
    fn returns(&self, site: &Site, world_from_base: &Pose, mut random: Random) -> Vec<Point> {
        let pose = world_from_base * self.base_from_sensor;
        let from = position(&pose);
        let rotation = pose.rotation.cast::<f32>();
        let site = site.near(&from, self.range_m);
        let hit = |ray: &Point| match site.range(&from, &(rotation * ray).map(|it| if it == 0.0 { 1e-9 } else { it })) {
            range if range < self.range_m => ray * (range + random.normal(self.noise_m) as f32),
            _ => Point::zeros(),
        };
        self.rays.iter().map(hit).collect()
    }

    pub fn scan(&self, site: &Site, world_from_base: &Pose, random: Random) -> Scan {
        let returns = self.returns(site, world_from_base, random);
        if self.kind == SensorKind::Depth {
            return Scan::from_depth(DepthFrame::new(pinhole(), returns.iter().map(|it| it.z).collect(), None));
        }
        let (indices, points) = (0..).zip(returns).filter(|(_, point)| *point != Point::zeros()).unzip();
        let mut cloud = Cloud::from_points(points);
        cloud.indices = indices;
        cloud.shape = self.shape.map(|it| it as u32);
        Scan::new(cloud)
    }
}

/// What [`street_lidar`] sees from the origin.
pub fn street_grid(site: &Site) -> PointGrid {
    let scanner = street_lidar();
    PointGrid::new(scanner.shape, true, scanner.returns(site, &Pose::identity(), Random::new(1)))
}

fn posed_scan(number: usize, odom_from_base: Pose, base_from_sensor: Pose, scan: Scan) -> PosedScan {
    let points = transformed(&base_from_sensor, &scan.cloud().points).collect();
    PosedScan::new(Stamp(number as i64), odom_from_base, base_from_sensor, Arc::new(scan), points)
}

pub fn posed(number: usize, odom_from_base: Pose, base_from_sensor: Pose, cloud: Cloud) -> PosedScan {
    posed_scan(number, odom_from_base, base_from_sensor, Scan::new(cloud))
}

/// `count` poses on `laps` laps about the origin.
pub fn circle(radius_m: f64, count: usize, laps: f64) -> Vec<Pose> {
    let pose = |angle: f64| planar_pose(radius_m * angle.cos(), radius_m * angle.sin(), angle + FRAC_PI_2);
    (0..count).map(|step| pose(step as f64 / count as f64 * laps * TAU)).collect()
}

/// Poses `step_m` apart from each corner to the next.
pub fn route(corners: &[[f64; 2]], step_m: f64) -> Vec<Pose> {
    let leg = |ends: &[[f64; 2]]| {
        let [x, y] = ends[0];
        let [dx, dy] = [ends[1][0] - ends[0][0], ends[1][1] - ends[0][1]];
        let steps = (dx.hypot(dy) / step_m).round();
        (0..steps as usize)
            .map(move |it| planar_pose(x + dx * it as f64 / steps, y + dy * it as f64 / steps, dy.atan2(dx)))
    };
    corners.windows(2).flat_map(leg).collect()
}

pub fn rectangle([x0, y0, x1, y1]: [f64; 4], step_m: f64) -> Vec<Pose> {
    route(&[[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]], step_m)
}

/// Scans along a path. A scan's stamp is its number.
pub struct Trial {
    pub truth: Vec<Pose>,
    pub scans: Vec<PosedScan>,
    pub kind: SensorKind,
}

impl Trial {
    /// Odometry overstates distances by the fraction `scale`, and veers by this many radians a metre.
    pub fn new(site: &Site, path: &[Pose], scanner: fn() -> Scanner, (scale, veer): (f64, f64)) -> Self {
        let mut odometry = vec![path[0]];
        for pair in path.windows(2) {
            let mut motion = pair[0].inv_mul(&pair[1]);
            let last = odometry[odometry.len() - 1];
            motion.translation.vector *= 1.0 + scale;
            odometry.push(last * motion * planar_pose(0.0, 0.0, veer * motion.translation.vector.norm()));
        }
        let scanner = scanner();
        let scan = |at: usize| {
            posed_scan(
                at,
                odometry[at],
                scanner.base_from_sensor,
                scanner.scan(site, &path[at], Random::new(at as u64)),
            )
        };
        Self { truth: path.into(), scans: (0..path.len()).into_par_iter().map(scan).collect(), kind: scanner.kind }
    }

    pub fn map(&self, method: &mut dyn Mapping, loops: Option<&mut dyn Loops>) -> Atlas {
        self.extend(Atlas::new(Default::default()), method, loops, None)
    }

    /// Maps on, losing the track before the scan `lost_at`.
    pub fn extend(
        &self,
        mut atlas: Atlas,
        method: &mut dyn Mapping,
        mut loops: Option<&mut dyn Loops>,
        lost_at: Option<usize>,
    ) -> Atlas {
        let mut mapper = Mapper::new(Drift::DEAD_RECKONING, Journal::default());
        for at in 0..=self.scans.len() {
            if lost_at == Some(at) {
                method.interrupt();
                mapper.interrupt();
            }
            let update = match self.scans.get(at) {
                Some(scan) => method.integrate(&MapInput::new(&PosedScan { kind: self.kind, ..scan.clone() })),
                None => method.finish(),
            }
            .unwrap();
            mapper.apply(&mut atlas, update, loops.as_deref_mut()).unwrap();
        }
        mapper.finish(&mut atlas).unwrap();
        atlas
    }

    pub fn true_pose(&self, atlas: &Atlas, keyframe: usize) -> Pose {
        self.truth[atlas.keyframes()[keyframe].stamp.0 as usize]
    }

    /// The root mean square error of this run's keyframes, after the best rigid alignment in the plane.
    pub fn ate_m(&self, atlas: &Atlas) -> f64 {
        let own = atlas.stored()..atlas.keyframes().len();
        let pairs: Vec<_> =
            own.map(|it| [*atlas.pose(it), self.true_pose(atlas, it)].map(|it| it.translation.vector)).collect();
        let [from, to] =
            [0, 1].map(|side| pairs.iter().map(|it| it[side]).sum::<nalgebra::Vector3<f64>>() / pairs.len() as f64);
        let products =
            pairs.iter().map(|[a, b]| [(a - from).xy().perp(&(b - to).xy()), (a - from).xy().dot(&(b - to).xy())]);
        let [sine, cosine] = products.fold([0.0; 2], |sum, it| [sum[0] + it[0], sum[1] + it[1]]);
        let rotation = planar_pose(0.0, 0.0, sine.atan2(cosine));
        (pairs.iter().map(|[a, b]| (rotation * (a - from) - (b - to)).norm_squared()).sum::<f64>() / pairs.len() as f64)
            .sqrt()
    }
}

/// A small random motion along the free axes.
pub fn noise(random: &mut Random, (sigma_m, sigma_rad): (f64, f64), freedom: fossor_graph::Freedom) -> Pose {
    let mut draws = [0.0; 6];
    for &axis in freedom.axes() {
        draws[axis] = random.normal(if axis < 3 { sigma_m } else { sigma_rad });
    }
    Pose::new(nalgebra::Vector3::from_row_slice(&draws[..3]), nalgebra::Vector3::from_row_slice(&draws[3..]))
}
