//! A room with blocks in it, and sensors that look at it.

use fossor_core::geometry::{Pinhole, Projection, pose_from_xyz_rpy};
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image, LaserScan};
use nalgebra::{Isometry3, Vector3};
use std::f32::consts::{PI, TAU};
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

#[derive(Clone)]
pub struct Scenery {
    /// Half the room, which is centred on the origin.
    pub half: Point,
    pub blocks: Vec<Cuboid>,
}

#[derive(Clone)]
pub struct Cuboid {
    block_from_world: Isometry3<f32>,
    half: Point,
}

/// A camera that looks along x.
pub fn optical() -> Pose {
    pose_from_xyz_rpy([0.0; 3], [-FRAC_PI_2, 0.0, -FRAC_PI_2])
}

/// A motion of this length and this angle, each in a random direction.
pub fn offset(random: &mut Random, metres: f64, degrees: f64) -> Pose {
    let mut direction = || Vector3::from_fn(|_, _| random.normal(1.0)).normalize();
    Pose::new(direction() * metres, direction() * degrees.to_radians())
}

/// How far two poses are apart, in metres and degrees.
pub fn error(found: &Pose, ground_truth: &Pose) -> [f64; 2] {
    [
        (found.translation.vector - ground_truth.translation.vector).norm(),
        found.rotation.angle_to(&ground_truth.rotation).to_degrees(),
    ]
}

/// Where a ray enters and leaves a box around the origin.
fn crossing(origin: Point, direction: Point, half: Point) -> (f32, f32) {
    let [low, high] = [-half, half].map(|side| (side - origin).component_div(&direction.map(|it| it + 1e-12)));
    (low.inf(&high).max(), low.sup(&high).min())
}

impl Scenery {
    pub fn bare(size: [f32; 3]) -> Self {
        Self { half: Point::from(size) / 2.0, blocks: Vec::new() }
    }

    pub fn with_block(mut self, at: Pose, size: [f32; 3]) -> Self {
        self.blocks.push(Cuboid { block_from_world: at.inverse().cast(), half: Point::from(size) / 2.0 });
        self
    }

    /// A room with randomly rotated blocks of about this size along its walls.
    pub fn furnished(size: [f32; 3], blocks: usize, block_m: f32, seed: u64) -> Self {
        let mut random = Random::new(seed);
        (0..blocks).fold(Self::bare(size), |scenery, _| {
            let mut at = size.map(|extent| f64::from(extent) * random.between(-0.5..0.5));
            let wall = usize::from(random.bernoulli(f64::from(size[0] / (size[0] + size[1]))));
            at[wall] = f64::from(size[wall]) / 2.0 * random.sign();
            let rpy = [0; 3].map(|_| random.between(-3.0..3.0));
            scenery.with_block(pose_from_xyz_rpy(at, rpy), [0; 3].map(|_| block_m * random.between(0.6..1.4) as f32))
        })
    }

    pub fn room(seed: u64) -> Self {
        Self::furnished([7.0, 5.0, 2.8], 24, 1.0, seed)
    }

    /// A narrow gallery with rough walls.
    pub fn gallery(seed: u64) -> Self {
        Self::furnished([8.0, 1.8, 2.2], 30, 0.55, seed)
    }

    /// The distance along a unit ray of a sensor.
    fn range(&self, world_from_sensor: &Isometry3<f32>, ray: &Point) -> f32 {
        let origin = world_from_sensor.translation.vector;
        let direction = world_from_sensor.rotation * ray;
        let hit = |Cuboid { block_from_world: pose, half }: &Cuboid| {
            let centre = pose.rotation.inverse() * -pose.translation.vector - origin;
            if centre.cross(&direction).norm_squared() >= half.norm_squared() {
                return None;
            }
            let (enter, leave) =
                crossing(pose.rotation * origin + pose.translation.vector, pose.rotation * direction, *half);
            (0.0 < enter && enter < leave).then_some(enter)
        };
        self.blocks.iter().filter_map(hit).fold(crossing(origin, direction, self.half).1, f32::min)
    }

    /// A frame of 160 × 120 pixels from a camera that looks along the pose's x axis. Its noise is
    /// `noise_m` at one metre, and grows with the square of the depth.
    pub fn depth_frame(&self, pose: &Pose, noise_m: f32, has_color: bool, seed: u64) -> Scan {
        let camera = Pinhole::new([160, 120], [140.0, 140.0, 79.5, 59.5]);
        let mut random = Random::new(seed);
        let pose = (pose * optical()).cast::<f32>();
        let pixel = |pixel: usize| {
            let ray = camera.ray([(pixel % 160) as f32, (pixel / 160) as f32]);
            let range = self.range(&pose, &ray);
            let depth = range * ray.z;
            let at = pose.rotation * ray * range + pose.translation.vector;
            let waves = (23.0 * at.y + 7.0 * at.x).sin()
                + (19.0 * at.z + 5.0 * at.y).sin()
                + (9.0 * (at.x + at.y - at.z)).sin();
            let grey = 128.0 + 35.0 * waves + random.normal(2.0) as f32;
            (depth + random.normal((noise_m * depth * depth).into()) as f32, [grey as u8; 3])
        };
        let (depths, colors) = (0..160 * 120).map(pixel).unzip();
        Scan::from_depth(DepthFrame::new(
            camera,
            depths,
            has_color.then(|| Arc::new(Image::new([160, 120], colors, None))),
        ))
    }

    /// The points of these rays, each with its time and from the pose at that time, with noise in range.
    pub fn rays(
        &self,
        rays: impl Iterator<Item = (Point, f32)>,
        pose: impl Fn(f32) -> Pose,
        noise_m: f64,
        seed: u64,
    ) -> Cloud {
        let mut random = Random::new(seed);
        let point = |(ray, time)| (ray * (self.range(&pose(time).cast(), &ray) + random.normal(noise_m) as f32), time);
        let (points, times) = rays.map(point).unzip();
        let mut cloud = Cloud::from_points(points);
        cloud.times = times;
        cloud
    }

    /// A scan of 32 beams and 360 columns, at one instant, with 1 cm of noise.
    pub fn scan(&self, pose: &Pose, seed: u64) -> Scan {
        let ray = |at: usize| (direction((at / 32) as f32 * TAU / 360.0, ((at % 32) as f32 - 15.5) * 0.045), 0.0);
        Scan::new(self.rays((0..32 * 360).map(ray), |_| *pose, 0.01, seed))
    }

    /// A scan of a planar scanner that makes half a turn about x: 20 lines 9° apart, of rays 0.5° apart.
    pub fn swept(&self, pose: &Pose, seed: u64) -> Scan {
        let ray = |at: usize| {
            let (up, left) = ((at / 540) as f32 * PI / 20.0).sin_cos();
            let (side, ahead) = (((at % 540) as f32 - 269.5) * PI / 360.0).sin_cos();
            (Point::new(ahead, side * left, side * up), 0.0)
        };
        let mut cloud = self.rays((0..20 * 540).map(ray), |_| *pose, 0.01, seed);
        cloud.shape = [540, 20];
        Scan::new(cloud)
    }

    /// A planar scan of 270 rays, a degree apart.
    pub fn laser_scan(&self, pose: &Pose, seed: u64) -> Scan {
        let first = -135f32.to_radians();
        let step = 1f32.to_radians();
        let cloud =
            self.rays((0..270).map(|at| (direction(first + at as f32 * step, 0.0), 0.0)), |_| *pose, 0.01, seed);
        Scan::from_laser_scan(LaserScan::new(first, step, [0.1, 30.0], cloud.points.iter().map(Point::norm).collect()))
    }
}

pub fn direction(azimuth: f32, elevation: f32) -> Point {
    Point::new(azimuth.cos() * elevation.cos(), azimuth.sin() * elevation.cos(), elevation.sin())
}
