//! The systems that show a run to its `changes` method, and the event that separates two visits.

use super::{Changes, Geometry, GeometrySettings, Images, ImagesSettings, Region};
use crate::ColoredMesh;
use crate::fusion::{FinalMesh, Fusion, MESH};
use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::system::RunSystemOnce;
use fossor_core::Result;
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use fossor_mapping::{Atlas, MapOrigin};
use fossor_registration::odometry::OdometryState;
use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

/// An image is dropped if this many have come after it, and it still has no pose.
const MAX_WAITING: usize = 64;

/// The images of the first camera that delivers one, until the trajectory has passed them.
#[derive(Default)]
pub(crate) struct WaitingImages {
    camera: Option<SensorId>,
    waiting: VecDeque<WaitingImage>,
}

struct WaitingImage {
    stamp: Stamp,
    image: Arc<Image>,
    base_from_camera: Pose,
}

/// How many times [`NewVisit`] has happened.
#[derive(Resource, Debug, Default)]
pub struct Visits(pub usize);

settings! {
    /// The end of one visit and the start of the next. What has been fused so far becomes the old mesh.
    pub struct NewVisit {}
}

const OLD_MESH: &str = "old-mesh.ply";

/// The error is a value, since Bevy would take a `Result` for its own.
fn end_visit(
    mut fusion: ResMut<Instance<dyn Fusion>>,
    changes: Option<ResMut<Instance<dyn Changes>>>,
    mut visits: ResMut<Visits>,
    atlas: Res<Atlas>,
    origin: Res<MapOrigin>,
    metrics: Res<Metrics>,
    canvas: Res<Canvas>,
    output: Res<OutputFolder>,
) -> Option<Error> {
    visits.0 += 1;
    let hand_over = || -> Result<()> {
        let old = fusion.hand_over(atlas.keyframes(), &metrics, &canvas)?;
        canvas.draw("changes/old mesh", || old.clone().drawing().hidden());
        let old = old.placed(*origin).into_owned();
        output.write(OLD_MESH, |out| old.write_ply(out))?;
        if let Some(mut changes) = changes {
            changes.remember(old);
        }
        Ok(())
    };
    hand_over().err()
}

impl SceneEvent for NewVisit {
    fn check(&self, world: &mut World) -> Result<()> {
        if !world.contains_resource::<Instance<dyn Fusion>>() {
            return Err(Error::input(format!("it needs {MESH}, which this run lacks")));
        }
        Ok(())
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        world.run_system_once(end_visit).map_err(Error::input)?.map_or(Ok(()), Err)
    }

    fn files(&self) -> &'static [&'static str] {
        &[OLD_MESH]
    }
}

/// A reading's colour image, with its intrinsics.
fn image_of(reading: &Reading) -> Option<Arc<Image>> {
    match reading {
        Reading::Image(image) => image.camera.is_some().then(|| image.clone()),
        Reading::Scan(scan) => scan.depth().and_then(|frame| match frame.color.as_ref()? {
            image if image.camera.is_some() => Some(image.clone()),
            image => Some(Arc::new(Image::new(image.size, image.pixels.clone(), Some(frame.camera)))),
        }),
        _ => None,
    }
}

pub(crate) fn look(
    mut measurements: MessageReader<Measurement>,
    mut method: ResMut<Instance<dyn Changes>>,
    mut images: Local<WaitingImages>,
    robot: Res<Robot>,
    odometry: Res<OdometryState>,
    atlas: Res<Atlas>,
    origin: Res<MapOrigin>,
    timings: Res<Timings>,
    ending: Res<Ending>,
) {
    if !method.remembers() {
        return measurements.clear();
    }
    let _watch = timings.measure(<dyn Changes>::NAME);
    for Measurement { sensor, stamp, reading, .. } in measurements.read() {
        if images.camera.is_none_or(|camera| camera == *sensor)
            && let Some(image) = image_of(reading)
        {
            let sensor_now = robot.sensor(*sensor);
            let base_from_camera =
                if let Reading::Scan(scan) = reading { sensor_now.mount_at(scan) } else { sensor_now.base_from_sensor };
            images.camera = Some(*sensor);
            images.waiting.push_back(WaitingImage { stamp: *stamp, image, base_from_camera });
        }
    }
    let poses = odometry.poses();
    let has_pose = |stamp: &Stamp| poses.last().is_some_and(|last| last.stamp >= *stamp);
    let passed = images.waiting.iter().take_while(|it| has_pose(&it.stamp)).count();
    let due = passed.max(images.waiting.len().saturating_sub(MAX_WAITING));
    for WaitingImage { stamp, image, base_from_camera } in images.waiting.drain(..due) {
        if let Some(pose) = pose_at(poses, stamp) {
            let map_from_camera = origin.place(&(atlas.keyframes().map_from_odom_at(stamp) * pose * base_from_camera));
            if let Err(error) = method.see(&image, &map_from_camera) {
                return ending.fail(error.within("changes"));
            }
        }
    }
}

pub(crate) fn finish(
    mut method: ResMut<Instance<dyn Changes>>,
    mesh: Option<Res<FinalMesh>>,
    mut commands: Commands,
    origin: Res<MapOrigin>,
    metrics: Res<Metrics>,
    timings: Res<Timings>,
    canvas: Res<Canvas>,
    ending: Res<Ending>,
    output: Res<OutputFolder>,
    journal: Res<Journal>,
) {
    let _watch = timings.measure(<dyn Changes>::NAME);
    if !method.remembers() {
        return journal
            .warn("nothing was compared, for there is no earlier visit; set `changes.file`, or fire `NewVisit`");
    }
    let mesh = mesh.as_ref().map(|mesh| mesh.0.placed(*origin));
    let findings = match method.conclude(mesh.as_deref()) {
        Ok(findings) => findings,
        Err(error) => return ending.fail(error.within("changes")),
    };
    metrics.set("changes", findings.regions.len() as f64);
    for (key, region) in (0..).zip(&findings.regions) {
        canvas.draw_part("changes/regions", key, || {
            Region { centre: region.centre - origin.0, ..region.clone() }.drawing()
        });
        journal.event(region.to_string());
    }
    match findings.write(&output) {
        Ok(()) => commands.insert_resource(findings),
        Err(error) => ending.fail(error),
    }
}

fn with_old_mesh(mut method: Box<dyn Changes>, file: Option<&Path>, setup: &Setup) -> Result<Box<dyn Changes>> {
    if let Some(file) = file {
        method.remember(ColoredMesh::read(file, &Default::default(), &setup.journal)?);
    }
    Ok(method)
}

pub(crate) fn register(app: &mut App) {
    let geometry = Method::new("geometry", "Compares this visit's mesh with an earlier one.").needs(&[MESH]);
    let images =
        Method::new("images", "Finds where photographs contradict an earlier mesh.").needs(&[Capability::IMAGES]);
    app.register_stage::<dyn Changes>(&[Capability::POSES], &[])
        .register_method::<dyn Changes, GeometrySettings>(geometry, |it, setup| {
            with_old_mesh(Box::new(Geometry::new(it.clone())), it.file.as_deref(), setup)
        })
        .register_method::<dyn Changes, ImagesSettings>(images, |it, setup| {
            with_old_mesh(Box::new(Images::new(it.clone())), it.file.as_deref(), setup)
        })
        .register_method::<dyn SceneEvent, NewVisit>(
            Method::new("new-visit", "Ends a visit: what has been fused so far becomes the old mesh."),
            |event, _| Ok(Box::new(event)),
        )
        .init_resource::<Visits>();
}
