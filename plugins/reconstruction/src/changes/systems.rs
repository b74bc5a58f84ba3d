//! The systems that show a run to its `changes` method, and the event that parts two visits.

use super::{Changes, Findings, Geometry, GeometrySettings, Images, ImagesSettings, Region};
use crate::ColoredMesh;
use crate::fusion::{FinalMesh, Fusion, MESH};
use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::system::RunSystemOnce;
use fossor_core::Result;
use fossor_core::disk::Output;
use fossor_core::geometry::pose_at;
use fossor_core::pipeline::Lead;
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use fossor_mapping::{Keyframes, MapOrigin};
use fossor_registration::Trail;
use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

/// An image is dropped if so many have come after it, and it still has no pose.
const MOST_WAITING: usize = 64;

/// The images of the first camera to speak, until the trajectory has passed them.
#[derive(Component, Default)]
pub(crate) struct Album {
    camera: Option<Entity>,
    waiting: VecDeque<(Stamp, Arc<Image>, Pose)>,
}

/// How many times [`NewVisit`] has happened.
#[derive(Resource, Debug, Default)]
pub struct Visits(pub usize);

settings! {
    /// The end of one visit and the start of the next. What has been fused so far becomes the old mesh.
    pub struct NewVisit {}
}

fn part_visits(
    mut fusions: Query<(&mut Instance<dyn Fusion>, &ChildOf)>,
    mut comparisons: Query<(&mut Instance<dyn Changes>, &ChildOf)>,
    (robots, origin): (Query<&Keyframes>, Res<MapOrigin>),
    (metrics, canvas, output, mut visits): (Res<Metrics>, Res<Canvas>, Res<Output>, ResMut<Visits>),
) -> Option<Error> {
    visits.0 += 1;
    let mut part = |method: &mut dyn Fusion, robot: &ChildOf| -> Result<()> {
        let Ok(keyframes) = robots.get(robot.parent()) else { return Ok(()) };
        let old = method.hand_over(keyframes, &metrics, &canvas)?;
        canvas.draw("changes/old mesh", || old.clone().drawing().hidden());
        let old = old.placed(*origin).into_owned();
        output.write("old-mesh.ply", |out| old.write_ply(out))?;
        comparisons.iter_mut().filter(|(_, of)| *of == robot).for_each(|(mut method, _)| method.remember(old.clone()));
        Ok(())
    };
    fusions.iter_mut().try_for_each(|(mut method, robot)| part(&mut **method, robot)).err()
}

impl SceneEvent for NewVisit {
    fn check(&self, world: &mut World) -> Result<()> {
        let has_fusion = world.query::<&Instance<dyn Fusion>>().iter(world).next().is_some();
        if has_fusion { Ok(()) } else { Err(Error::input(format!("it needs {MESH}, which this run lacks"))) }
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        world.run_system_once(part_visits).map_err(Error::input)?.map_or(Ok(()), Err)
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
    mut methods: Query<(&mut Instance<dyn Changes>, &mut Album, &ChildOf)>,
    (sensors, trails): (Query<(&Sensor, &ChildOf)>, Query<(&Trail, &ChildOf), With<Lead>>),
    robots: Query<&Keyframes>,
    (timings, origin): (Res<Timings>, Res<MapOrigin>),
) {
    let measurements: Vec<&Measurement> = measurements.read().collect();
    for (mut method, mut album, robot) in methods.iter_mut().filter(|(method, ..)| method.remembers()) {
        let _watch = timings.measure(<dyn Changes>::NAME);
        for it in &measurements {
            let own = sensors
                .get(it.sensor)
                .ok()
                .filter(|(_, of)| *of == robot && album.camera.is_none_or(|known| known == it.sensor));
            if let Some((image, mount)) =
                own.and_then(|(sensor, _)| Some((image_of(&it.reading)?, sensor.base_from_sensor)))
            {
                album.camera = Some(it.sensor);
                album.waiting.push_back((it.stamp, image, mount));
            }
        }
        let poses = trails.iter().find(|(_, of)| *of == robot).map_or(&[][..], |(trail, _)| trail.poses());
        let passed = album
            .waiting
            .iter()
            .take_while(|(stamp, ..)| poses.last().is_some_and(|last| last.stamp >= *stamp))
            .count();
        let due = passed.max(album.waiting.len().saturating_sub(MOST_WAITING));
        for (stamp, image, mount) in album.waiting.drain(..due) {
            if let Some((pose, keyframes)) = pose_at(poses, stamp).zip(robots.get(robot.parent()).ok()) {
                method.see(&image, &origin.place(&(keyframes.map_from_odom_at(stamp) * pose * mount)));
            }
        }
    }
}

pub(crate) fn finish(
    mut methods: Query<(&mut Instance<dyn Changes>, &ChildOf)>,
    meshes: Query<&FinalMesh>,
    mut commands: Commands,
    (metrics, timings, canvas): (Res<Metrics>, Res<Timings>, Res<Canvas>),
    (ending, output, journal, origin): (Res<Ending>, Res<Output>, Res<Journal>, Res<MapOrigin>),
) {
    for (mut method, &ChildOf(robot)) in &mut methods {
        let _watch = timings.measure(<dyn Changes>::NAME);
        if !method.remembers() {
            journal.warn("nothing was compared, for there is no earlier visit; set `changes.file`, or fire `NewVisit`");
            continue;
        }
        let keep = |findings: Findings| {
            metrics.set("changes", findings.regions.len() as f64);
            for (key, region) in (0..).zip(&findings.regions) {
                canvas.draw_part("changes/regions", key, || {
                    Region { centre: region.centre - origin.0, ..region.clone() }.drawing()
                });
                journal.event(region.to_string());
            }
            findings.write(&output).map(|()| _ = commands.entity(robot).insert(findings))
        };
        let mesh = meshes.get(robot).ok().map(|mesh| mesh.0.placed(*origin));
        let found = method.conclude(mesh.as_deref()).map_err(|error| error.within("changes"));
        found.and_then(keep).unwrap_or_else(|error| ending.fail(error));
    }
}

fn remembering(mut method: Box<dyn Changes>, file: Option<&Path>, setup: &Setup) -> Result<Box<dyn Changes>> {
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
            remembering(Box::new(Geometry::new(it.clone())), it.file.as_deref(), setup)
        })
        .register_method::<dyn Changes, ImagesSettings>(images, |it, setup| {
            remembering(Box::new(Images::new(it.clone())), it.file.as_deref(), setup)
        })
        .register_method::<dyn SceneEvent, NewVisit>(
            Method::new("new-visit", "Ends a visit: what has been fused so far becomes the old mesh."),
            |event, _| Ok(Box::new(event)),
        )
        .register_required_components::<Instance<dyn Changes>, Album>()
        .init_resource::<Visits>();
}
