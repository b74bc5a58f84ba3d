//! The `volume` option: which space is free, for flying through it, and how well its surfaces are known.

mod map;
mod uncertainty;

pub use map::{InformationGain, VolumeMap};

use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::drawing::watched;
use fossor_core::geometry::{RangeImage, position, transform, transformed};
use fossor_core::prelude::*;
use fossor_mapping::{Atlas, KeyframeSystems};

const NAME: &str = "volume";

/// What the `volume` option gives.
pub const VOLUME: Capability = Capability("a `volume` stage");

/// A sensor's scan is added this often.
const INTERVAL_S: f64 = 0.45;
/// About this many of its empty pixels are cast as rays that clear free space.
const MISSES: usize = 1500;
/// This many rays sample its field of view.
const FIELD_OF_VIEW_RAYS: f32 = 400.0;

settings! {
    /// Settings of `voxels`.
    pub struct VolumeSettings {
        /// The edge of a voxel. Without it: 0.5 m for a robot that flies, and 0.2 m for another.
        voxel_m: Option<f32> = None, 0.05..=10.0;
        /// The maximum sensor range that is used, in voxels.
        range: f32 = 40.0, 2.0..=200.0;
        /// The minimum and maximum corner of what is to be explored. Without them, everything is.
        region_m: Option<[[f32; 3]; 2]> = None, -1e4..=1e4;
        /// The focal length of the camera for which triangulation variances are computed.
        focal_px: f32 = 1000.0, 10.0..=1e5;
    }
}

/// What a volume keeps of one sensor.
#[derive(Clone, Debug)]
struct SensorState {
    id: SensorId,
    /// When it last added a scan.
    added_at: Stamp,
    /// The rows of its fullest image.
    rows: usize,
    /// Its field of view, in the base frame.
    rays: Vec<Point>,
}

/// A robot's map of space, and what its sensors can add to it.
#[derive(Resource, Clone, Debug)]
pub struct Volume {
    map: VolumeMap,
    range_m: f32,
    sensors: Vec<SensorState>,
    /// The keyframes' positions when their scans were added.
    built_on: Vec<Point>,
    revision: u64,
}

impl Volume {
    /// A volume around `map`, for sensors that look along `rays` in the base frame, as far as `range_m`.
    pub fn new(map: VolumeMap, rays: Vec<Point>, range_m: f32) -> Self {
        Self {
            map,
            range_m,
            sensors: vec![SensorState { id: SensorId(usize::MAX), added_at: Stamp(0), rows: 0, rays }],
            built_on: Vec::new(),
            revision: 0,
        }
    }

    /// The map.
    pub fn map(&self) -> &VolumeMap {
        &self.map
    }

    /// Counts up whenever the map has changed.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The information gain of the sensors at a pose.
    pub fn gain(&self, map_from_sensors: &Pose, before: &Point) -> InformationGain {
        let rotation = map_from_sensors.rotation.cast::<f32>().to_rotation_matrix();
        let rays = self.sensors.iter().flat_map(|sensor| &sensor.rays).map(|ray| rotation * ray);
        self.map.gain(&position(map_from_sensors), rays, self.range_m, before)
    }

    fn add_view(&mut self, viewpoint: &Point, points: impl Iterator<Item = Point>, missed: Vec<Point>) {
        let (near, far): (Vec<Point>, Vec<Point>) =
            points.partition(|point| (point - viewpoint).norm() <= self.range_m);
        let cut = far
            .iter()
            .step_by((far.len() / MISSES) | 1)
            .map(|point| viewpoint + (point - viewpoint).normalize() * self.range_m);
        self.map.add(viewpoint, near, cut.chain(missed));
        self.revision += 1;
    }

    fn add_scan(&mut self, scan: &PosedScan, map_from_odom: &Pose) {
        let slot = self.sensors.iter().position(|sensor| sensor.id == scan.sensor).unwrap_or_else(|| {
            self.sensors.push(SensorState { id: scan.sensor, added_at: Stamp(i64::MIN), rows: 0, rays: Vec::new() });
            self.sensors.len() - 1
        });
        let sensor = &mut self.sensors[slot];
        if scan.stamp.seconds_since(sensor.added_at) < INTERVAL_S
            || scan.points.is_empty()
            || scan.scan.laser_scan().is_some()
        {
            return;
        }
        sensor.added_at = scan.stamp;
        let image = scan.scan.range_image();
        let [_, height] = image.size();
        // A lidar's image has only the beams that had a return.
        if height > sensor.rows {
            sensor.rays = field_of_view(image, &scan.base_from_sensor);
            sensor.rows = height;
        }
        let map_from_base = map_from_odom * scan.odom_from_base;
        let map_from_sensor = map_from_base * scan.base_from_sensor;
        // A depth camera's empty pixel may as well be something dark or near.
        let is_lidar = scan.scan.depth().is_none();
        let missed = if is_lidar { self.missed_rays(image, &map_from_sensor) } else { Vec::new() };
        self.add_view(&position(&map_from_sensor), transformed(&map_from_base, &scan.points), missed);
    }

    /// The end points of a sample of the rays that had no return. The sample changes with the revision.
    fn missed_rays(&self, image: &RangeImage, map_from_sensor: &Pose) -> Vec<Point> {
        let [width, _] = image.size();
        let empty: Vec<usize> = (0..image.ranges.len()).filter(|&pixel| image.ranges[pixel] == 0.0).collect();
        let stride = (empty.len() / MISSES) | 1;
        let end = |&pixel: &usize| {
            let ray = image.lens.ray([pixel % width, pixel / width].map(|it| it as f32));
            transform(map_from_sensor, &(ray * self.range_m))
        };
        empty.iter().skip(self.revision as usize % stride).step_by(stride).map(end).collect()
    }

    /// Rebuilds the map from the local maps, if a keyframe has moved by over a voxel.
    fn follow_corrections(&mut self, atlas: &Atlas) -> Result<()> {
        let positions = atlas.keyframes().anchor_poses().iter().map(position);
        if positions.clone().zip(&self.built_on).any(|(now, then)| (now - then).norm() > self.map.voxel_m()) {
            self.built_on.clear();
            self.map = self.map.emptied();
            for local in atlas.local_maps() {
                let (pose, local) = local?;
                self.add_view(
                    &transform(pose, &local.viewpoints[0]),
                    transformed(pose, &local.cloud.points),
                    Vec::new(),
                );
            }
        }
        self.built_on.extend(positions.skip(self.built_on.len()));
        Ok(())
    }
}

/// A regular grid of an image's rays, in the base frame.
fn field_of_view(image: &RangeImage, base_from_sensor: &Pose) -> Vec<Point> {
    let [width, height] = image.size();
    let columns = (FIELD_OF_VIEW_RAYS * 2.0).sqrt() as usize;
    let rows = (FIELD_OF_VIEW_RAYS / 2.0).sqrt() as usize;
    let pixel = |ray: usize| {
        [((ray % columns * width) / columns) as f32, (ray / columns * (height - 1)) as f32 / (rows - 1) as f32]
    };
    (0..columns * rows).map(|ray| base_from_sensor.rotation.cast() * image.lens.ray(pixel(ray))).collect()
}

fn update(
    mut scans: MessageReader<PosedScan>,
    mut volume: ResMut<Volume>,
    atlas: Res<Atlas>,
    localisation: Res<Localisation>,
    ending: Res<Ending>,
    timings: Res<Timings>,
) {
    for scan in scans.read() {
        let _watch = timings.measure(NAME);
        if let Err(error) = volume.follow_corrections(&atlas) {
            ending.fail(error);
        }
        if localisation.tracked >= Some(scan.stamp) {
            volume.add_scan(scan, &localisation.map_from_odom);
        }
    }
}

/// It is drawn at every fourth revision.
fn draw(canvas: Res<Canvas>, volume: Res<Volume>, mut drawn: Local<u64>) {
    if *drawn == volume.revision / 4 {
        return;
    }
    *drawn = volume.revision / 4;
    canvas.draw("uncertainty", || {
        let (centres, variances): (Vec<Point>, Vec<f32>) = volume.map.surfaces().unzip();
        let shades = variances.iter().map(|variance| variance.min(1.0).ln()).collect();
        Drawing::points(centres).intensities(shades).spacing(volume.map.voxel_m()).hidden()
    });
}

fn build(settings: VolumeSettings, setup: &Setup) -> Result<Volume> {
    let flies = setup.body().is_ok_and(|body| body.gives().contains(&Capability::FLIGHT));
    let voxel_m = settings.voxel_m.unwrap_or(if flies { 0.5 } else { 0.2 });
    let region = settings.region_m.map(|corners| corners.map(Point::from));
    if region.is_some_and(|[low, high]| (high - low).min() <= 0.0) {
        return Err(Error::input("`region_m` takes the least corner first"));
    }
    Ok(Volume::new(VolumeMap::new(voxel_m, settings.focal_px, region), Vec::new(), settings.range * voxel_m))
}

pub(crate) fn register(app: &mut App) {
    let method = Method::new("voxels", "Free, occupied and unknown voxels, and the position variance of each surface.")
        .needs(&[Capability::KEYFRAMES, Capability::SCANS_3D])
        .gives(&[VOLUME]);
    let has_volume = resource_exists::<Volume>;
    app.register_option(NAME, method, build)
        .add_systems(Tick, update.in_set(Step::Map).after(KeyframeSystems).run_if(has_volume))
        .add_systems(Tick, draw.in_set(Step::Record).run_if(watched).run_if(has_volume));
}
