//! The `volume` option: which space is free, for flying through it, and how well its surfaces are known.

mod map;
mod uncertainty;

pub use map::VolumeMap;

use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::drawing::watched;
use fossor_core::geometry::{position, transform, transformed};
use fossor_core::prelude::*;
use fossor_mapping::{Atlas, KeyframeSystems};

const NAME: &str = "volume";

/// What the `volume` option gives.
pub const VOLUME: Capability = Capability("a `volume` stage");

/// A sensor's scan is added this often.
const INTERVAL_S: f64 = 0.45;
/// About so many of its empty pixels clear the air, and so many rays stand for all that it sees.
const MISSES: usize = 1500;
const SIGHT_RAYS: f32 = 400.0;

settings! {
    /// Settings of `voxels`.
    pub struct VolumeSettings {
        /// The edge of a voxel. Without it: 0.5 m for a robot that flies, and 0.2 m for another.
        voxel_m: Option<f32> = None, 0.05..=10.0;
        /// How far the sensors are trusted, in voxels.
        range: f32 = 40.0, 2.0..=200.0;
        /// The least and the greatest corner of what is to be explored. Without them, everything is.
        region_m: Option<[[f32; 3]; 2]> = None, -1e4..=1e4;
        /// Surfaces are as uncertain as a camera of this focal length would leave them.
        focal_px: f32 = 1000.0, 10.0..=1e5;
    }
}

/// A robot's map of space, and what its sensors can add to it.
#[derive(Resource, Clone, Debug)]
pub struct Volume {
    map: VolumeMap,
    range_m: f32,
    /// For each sensor: when it last added a scan, the rows of its fullest image, and its rays in the base frame.
    sensors: Vec<(SensorId, Stamp, usize, Vec<Point>)>,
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
            sensors: vec![(SensorId(usize::MAX), Stamp(0), 0, rays)],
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

    /// What the sensors would tell from a pose, in nats: about unknown space, and about known surfaces.
    pub fn gain(&self, map_from_sensors: &Pose, before: &Point) -> [f32; 2] {
        let rotation = map_from_sensors.rotation.cast::<f32>().to_rotation_matrix();
        let rays = self.sensors.iter().flat_map(|it| &it.3).map(|ray| rotation * ray);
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
        let slot = self.sensors.iter().position(|it| it.0 == scan.sensor).unwrap_or_else(|| {
            self.sensors.push((scan.sensor, Stamp(i64::MIN), 0, Vec::new()));
            self.sensors.len() - 1
        });
        let (_, added, rows, rays) = &mut self.sensors[slot];
        if scan.stamp.seconds_since(*added) < INTERVAL_S || scan.points.is_empty() || scan.scan.laser_scan().is_some() {
            return;
        }
        *added = scan.stamp;
        let (image, map_from_base) = (scan.scan.range_image(), map_from_odom * scan.odom_from_base);
        let [width, height] = image.size();
        // A lidar's image has only the beams that met something.
        if height > *rows {
            let (across, down) = ((SIGHT_RAYS * 2.0).sqrt() as usize, (SIGHT_RAYS / 2.0).sqrt() as usize);
            let pixel = |ray: usize| {
                [((ray % across * width) / across) as f32, (ray / across * (height - 1)) as f32 / (down - 1) as f32]
            };
            *rays = (0..across * down)
                .map(|ray| scan.base_from_sensor.rotation.cast() * image.lens.ray(pixel(ray)))
                .collect();
            *rows = height;
        }
        // A depth camera's empty pixel may as well be something dark or near.
        let (map_from_sensor, is_lidar) = (map_from_base * scan.base_from_sensor, scan.scan.depth().is_none());
        let empty: Vec<usize> =
            (0..image.ranges.len()).filter(|&pixel| is_lidar && image.ranges[pixel] == 0.0).collect();
        let stride = (empty.len() / MISSES) | 1;
        let end = |&pixel: &usize| {
            transform(
                &map_from_sensor,
                &(image.lens.ray([pixel % width, pixel / width].map(|it| it as f32)) * self.range_m),
            )
        };
        let missed = empty.iter().skip(self.revision as usize % stride).step_by(stride).map(end).collect();
        self.add_view(&position(&map_from_sensor), transformed(&map_from_base, &scan.points), missed);
    }

    /// Builds the map anew from the local maps, if a keyframe has moved by over a voxel.
    fn follow(&mut self, atlas: &Atlas) -> Result<()> {
        let places = atlas.keyframes().anchor_poses().iter().map(position);
        if places.clone().zip(&self.built_on).any(|(now, then)| (now - then).norm() > self.map.voxel_m()) {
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
        self.built_on.extend(places.skip(self.built_on.len()));
        Ok(())
    }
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
        if let Err(error) = volume.follow(&atlas) {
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
    let method = Method::new("voxels", "Free, occupied and unknown voxels, and how well each surface is placed.")
        .needs(&[Capability::KEYFRAMES, Capability::SCANS_3D])
        .gives(&[VOLUME]);
    let has_volume = resource_exists::<Volume>;
    app.register_option(NAME, method, build)
        .add_systems(Tick, update.in_set(Step::Map).after(KeyframeSystems).run_if(has_volume))
        .add_systems(Tick, draw.in_set(Step::Record).run_if(watched).run_if(has_volume));
}
