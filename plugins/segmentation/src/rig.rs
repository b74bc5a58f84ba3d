//! Noisy scans of exact solids, for this crate's tests.

use fossor_core::geometry::{Pinhole, Projection, Spherical, pose_from_xyz_rpy, position, transform};
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use nalgebra::Isometry3;
use rayon::prelude::*;
use std::sync::Arc;

#[derive(Clone, Copy)]
enum Form {
    Block(Point),
    Cylinder(f32, f32),
    Ball(f32),
    /// A pipe along x, seen from inside, whose floor is flat.
    Tunnel(f32, f32),
    /// Ground that rolls with this greatest gradient.
    Hills(f32),
}

#[derive(Clone, Copy)]
pub struct Solid {
    form: Form,
    solid_from_world: Isometry3<f32>,
}

/// A solid's index, and which of its faces.
pub type Face = (usize, u8);

pub fn hills(gradient: f32, at: &Point) -> f32 {
    gradient * 3.5 * ((at.x / 5.0).sin() + (at.y / 5.0 + 1.0).sin() - 1f32.sin())
}

impl Solid {
    fn new(form: Form, [x, y, z]: [f32; 3]) -> Self {
        Self { form, solid_from_world: Isometry3::translation(-x, -y, -z) }
    }

    /// These three are placed by the centre of their underside.
    pub fn block(at: [f32; 3], size: [f32; 3]) -> Self {
        Self::new(Form::Block(Point::from(size) / 2.0), [at[0], at[1], at[2] + size[2] / 2.0])
    }

    pub fn cylinder(at: [f32; 3], radius: f32, height: f32) -> Self {
        Self::new(Form::Cylinder(radius, height / 2.0), [at[0], at[1], at[2] + height / 2.0])
    }

    pub fn ball(at: [f32; 3], radius: f32) -> Self {
        Self::new(Form::Ball(radius), [at[0], at[1], at[2] + radius])
    }

    pub fn floor() -> Self {
        Self::block([0.0, 0.0, -1.0], [400.0, 400.0, 1.0])
    }

    /// A pipe whose floor is at height zero, and `depth` beneath its axis.
    pub fn tunnel(radius: f32, depth: f32) -> Self {
        Self::new(Form::Tunnel(radius, depth), [0.0, 0.0, depth])
    }

    pub fn hills(gradient: f32) -> Self {
        Self::new(Form::Hills(gradient), [0.0; 3])
    }

    /// Turned about its own centre.
    pub fn turned(self, roll_pitch_yaw_deg: [f64; 3]) -> Self {
        let rotation = pose_from_xyz_rpy([0.0; 3], roll_pitch_yaw_deg.map(f64::to_radians));
        Self { solid_from_world: rotation.inverse().cast() * self.solid_from_world, ..self }
    }

    /// The distance along a ray, the face, and the cosine of incidence.
    fn hit(&self, origin: &Point, ray: &Point) -> Option<(f32, u8, f32)> {
        let from = (self.solid_from_world * nalgebra::Point3::from(*origin)).coords;
        let along = self.solid_from_world * ray;
        // Where the ray enters and leaves a slab or a round thing.
        let slab = |axis: usize, half: f32| {
            let [a, b] = [-half, half].map(|side| (side - from[axis]) / along[axis]);
            ((a.min(b), 1 + 2 * axis as u8 + u8::from(a > b), along[axis].abs()), a.max(b))
        };
        let round = |axes: Point, radius: f32| {
            let from = from.component_mul(&axes);
            let along = along.component_mul(&axes);
            let middle = -from.dot(&along) / along.norm_squared();
            let half = ((radius * radius - (from + along * middle).norm_squared()) / along.norm_squared()).sqrt();
            half.is_finite().then(|| ((middle - half, 0, half * along.norm_squared() / radius), middle + half))
        };
        let common = |parts: &[((f32, u8, f32), f32)]| {
            let entry = parts.iter().map(|part| part.0).max_by(|a, b| a.0.total_cmp(&b.0))?;
            (entry.0 > 0.0 && parts.iter().all(|part| entry.0 <= part.1)).then_some(entry)
        };
        match self.form {
            Form::Block(half) => common(&[0, 1, 2].map(|axis| slab(axis, half[axis]))),
            Form::Cylinder(radius, half) => common(&[round(Point::new(1.0, 1.0, 0.0), radius)?, slab(2, half)]),
            Form::Ball(radius) => common(&[round(Point::repeat(1.0), radius)?]),
            Form::Tunnel(radius, depth) => {
                let ((_, _, cosine), wall) = round(Point::new(0.0, 1.0, 1.0), radius)?;
                let floor = (-depth - from.z) / along.z;
                Some(if (0.0..wall).contains(&floor) { (floor, 1, -along.z) } else { (wall, 0, cosine) })
            }
            Form::Hills(gradient) => {
                let mut distance = 0.0;
                while distance < 80.0 {
                    let at = from + along * distance;
                    match at.z - hills(gradient, &at) {
                        ..0.002 => return Some((distance, 0, 1.0)),
                        above => distance += above / (gradient - along.z).max(0.01),
                    }
                }
                None
            }
        }
    }
}

fn cast(solids: &[Solid], world_from_sensor: &Pose, ray: Point) -> Option<(f32, Face, f32)> {
    let origin = position(world_from_sensor);
    let ray = world_from_sensor.rotation.cast::<f32>() * ray;
    let hits = solids
        .iter()
        .enumerate()
        .filter_map(|(index, solid)| solid.hit(&origin, &ray).map(|it| (it.0, (index, it.1), it.2)));
    hits.min_by(|a, b| a.0.total_cmp(&b.0))
}

/// A scan, with the ground truth for each of its points.
pub struct LabelledScan {
    pub scan: Arc<Scan>,
    pub faces: Vec<Face>,
    pub world_from_sensor: Pose,
}

impl LabelledScan {
    pub fn points_of(&self, solid: usize) -> Vec<u32> {
        (0..).zip(&self.faces).filter(|(_, face)| face.0 == solid).map(|(point, _)| point).collect()
    }

    pub fn up(&self) -> Point {
        self.world_from_sensor.rotation.inverse().cast::<f32>() * Point::z()
    }

    pub fn in_world(&self, point: &Point) -> Point {
        transform(&self.world_from_sensor, point)
    }

    /// The intersection over union of a solid's points and the group that shares most with them.
    pub fn best_overlap<'a>(&self, solid: usize, groups: impl IntoIterator<Item = &'a Vec<u32>>) -> f32 {
        let size = self.points_of(solid).len();
        let overlap = |group: &Vec<u32>| {
            let shared = group.iter().filter(|&&point| self.faces[point as usize].0 == solid).count();
            shared as f32 / (size + group.len() - shared) as f32
        };
        groups.into_iter().map(overlap).fold(0.0, f32::max)
    }

    /// As odometry that is never wrong would place it, with the sensor for the base.
    pub fn posed(&self, seconds: f64) -> PosedScan {
        let points = self.scan.cloud().points.clone();
        PosedScan::new(
            Stamp::from_seconds(seconds),
            self.world_from_sensor,
            Pose::identity(),
            self.scan.clone(),
            points,
        )
    }
}

/// A spinning lidar with 2 cm of noise.
pub struct Lidar(Spherical);

impl Lidar {
    pub fn new(beams: usize, [lowest_deg, highest_deg]: [f32; 2], columns: usize) -> Self {
        let elevation =
            |beam: usize| (lowest_deg + (highest_deg - lowest_deg) * beam as f32 / (beams - 1) as f32).to_radians();
        Self(Spherical::new((0..beams).map(elevation).collect(), columns, 0.0))
    }

    pub fn dense() -> Self {
        Self::new(64, [-24.8, 2.0], 1024)
    }

    pub fn sparse() -> Self {
        Self::new(16, [-15.0, 15.0], 1800)
    }

    pub fn scan(&self, solids: &[Solid], world_from_sensor: &Pose, seed: u64) -> LabelledScan {
        let [width, height] = self.0.size();
        let measure = |pixel: usize| {
            let ray = self.0.ray([pixel % width, pixel / width].map(|at| at as f32));
            let (range, face, _) = cast(solids, world_from_sensor, ray).filter(|hit| hit.0 < 80.0)?;
            Some((
                ray * (range + Random::new(seed).indexed(pixel as u64).normal(0.02) as f32),
                ((pixel / width) as u16, face),
            ))
        };
        let (points, (rings, faces)) = (0..width * height).into_par_iter().filter_map(measure).unzip();
        let mut cloud = Cloud::from_points(points);
        cloud.rings = rings;
        LabelledScan { scan: Arc::new(Scan::new(cloud)), faces, world_from_sensor: *world_from_sensor }
    }
}

/// The optical frame of a camera at `at` that looks along x, turned and then pitched down.
pub fn looking(at: [f64; 3], yaw_deg: f64, down_deg: f64) -> Pose {
    let optical = pose_from_xyz_rpy([0.0; 3], [-90f64, 0.0, -90.0].map(f64::to_radians));
    pose_from_xyz_rpy(at, [0.0, down_deg.to_radians(), yaw_deg.to_radians()]) * optical
}

/// A Kinect's frame of this width: Nguyen's noise, in steps of an eighth of a pixel of disparity.
pub fn kinect(solids: &[Solid], world_from_sensor: &Pose, width: usize, seed: u64) -> LabelledScan {
    let camera = Pinhole::new([640, 480], [525.0, 525.0, 319.5, 239.5]).resized([width, width * 3 / 4]);
    let measure = |pixel: usize| {
        let ray = camera.ray([pixel % width, pixel / width].map(|at| at as f32));
        let (range, face, _) =
            cast(solids, world_from_sensor, ray).filter(|hit| hit.0 * ray.z < 6.0 && hit.2 > 0.15)?;
        let sigma = fossor_core::geometry::DepthNoise::Nguyen.sigma_m(range * ray.z);
        let depth = range * ray.z + Random::new(seed).indexed(pixel as u64).normal(sigma.into()) as f32;
        Some((348.0 / (348.0 / depth).round(), face))
    };
    let pixels: Vec<_> = (0..width * camera.size[1]).into_par_iter().map(measure).collect();
    let frame = DepthFrame::new(camera, pixels.iter().map(|it| it.map_or(0.0, |it| it.0)).collect(), None);
    let faces = pixels.iter().flatten().map(|it| it.1).collect();
    LabelledScan { scan: Arc::new(Scan::from_depth(frame)), faces, world_from_sensor: *world_from_sensor }
}

/// An SR4000's frame, and each point's true range. A pixel mixes the phases of four rays, and wraps at 5 m.
pub fn time_of_flight(solids: &[Solid], world_from_sensor: &Pose, seed: u64) -> (LabelledScan, Vec<f32>) {
    let camera = Pinhole::new([176, 144], [220.0, 220.0, 87.5, 71.5]);
    let per_metre = std::f32::consts::TAU / 5.0;
    let mut cloud = Cloud::default();
    let mut faces = Vec::new();
    let mut ranges = Vec::new();
    let mut random = Random::new(seed);
    cloud.shape = [176, 144];
    for pixel in 0..176 * 144 {
        let ray = |[x, y]: [f32; 2]| camera.ray([(pixel % 176) as f32 + x, (pixel / 176) as f32 + y]);
        let Some((range, face, _)) = cast(solids, world_from_sensor, ray([0.0; 2])) else { continue };
        let hits =
            [[-0.3, -0.3], [0.3, -0.3], [-0.3, 0.3], [0.3, 0.3]].map(|at| cast(solids, world_from_sensor, ray(at)));
        let phasor = |(range, (solid, _), cosine): (f32, Face, f32)| {
            let albedo = [0.8, 0.4, 0.6][solid % 3];
            nalgebra::Vector2::new((range * per_metre).cos(), (range * per_metre).sin()) * albedo * cosine
                / (range * range)
        };
        let sum = hits.into_iter().flatten().map(phasor).sum::<nalgebra::Vector2<f32>>() / 4.0;
        let noise = random.normal(0.002 + 0.001 / f64::from(sum.norm()).sqrt()) as f32;
        cloud.points.push(ray([0.0; 2]) * (sum.y.atan2(sum.x) / per_metre + noise).rem_euclid(5.0).max(1e-3));
        cloud.intensities.push(sum.norm());
        cloud.indices.push(pixel);
        faces.push(face);
        ranges.push(range);
    }
    (LabelledScan { scan: Arc::new(Scan::new(cloud)), faces, world_from_sensor: *world_from_sensor }, ranges)
}
