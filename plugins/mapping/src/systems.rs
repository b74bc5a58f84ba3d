//! The systems that feed a robot's [`Mapper`], and that keep its keyframe entities in step with its [`Atlas`].

use crate::continuity::Continuity;
use crate::export::{Export, PointMap};
use crate::localisation::Prior;
use crate::loops::Loops;
use crate::{Atlas, Drift, Keyframes, LinkKind, LocalMap, MapInput, MapOrigin, MapUpdate, Mapper, Mapping};
use bevy_ecs::prelude::*;
use bevy_ecs::query::QueryData;
use bevy_ecs::system::SystemParam;
use fossor_core::Result;
use fossor_core::disk::Output;
use fossor_core::objects::{MovingPoints, Vacated};
use fossor_core::pipeline::{Chosen, Lead};
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;
use fossor_registration::Trail;

/// So many of the newest keyframes carry their [`LocalMap`].
const RESIDENT: usize = 16;
/// While the run goes on, keyframes stay where they are until one is this far off, in metres or radians.
const NEGLIGIBLE: [f64; 2] = [0.02, 0.005];

#[derive(QueryData)]
#[query_data(mutable)]
pub(crate) struct Surveyor {
    entity: Entity,
    robot: &'static Robot,
    atlas: &'static mut Atlas,
    mapper: &'static mut Mapper,
    continuity: &'static mut Continuity,
    keyframes: &'static mut Keyframes,
    localisation: &'static mut Localisation,
}

#[derive(SystemParam)]
pub(crate) struct Stages<'w, 's> {
    mapping: Query<'w, 's, (&'static mut Instance<dyn Mapping>, &'static ChildOf)>,
    loops: Query<'w, 's, (&'static mut Instance<dyn Loops>, &'static ChildOf)>,
    export: Query<'w, 's, (&'static mut Instance<Export>, &'static ChildOf)>,
}

fn of_robot<'a, S: Stage + ?Sized>(
    stage: &'a mut Query<(&'static mut Instance<S>, &'static ChildOf)>,
    robot: Entity,
) -> Option<&'a mut S> {
    stage.iter_mut().find(|(_, of)| of.parent() == robot).map(|(method, _)| &mut *method.into_inner().0)
}

/// Gives each robot that maps its atlas.
pub(crate) fn begin(
    mappers: Query<&ChildOf, Added<Instance<dyn Mapping>>>,
    odometries: Query<(&Chosen, &ChildOf), (With<Trail>, With<Lead>)>,
    priors: Query<(&Instance<Prior>, &ChildOf)>,
    main_sensors: Query<(&Sensor, &ChildOf), With<MainSensor>>,
    mut commands: Commands,
    (output, journal, origin): (Res<Output>, Res<Journal>, Res<MapOrigin>),
) {
    for robot in &mappers {
        let needs = |what| odometries.iter().any(|(chosen, of)| of == robot && chosen.0.needs.contains(&what));
        let kind =
            main_sensors.iter().find(|(_, of)| *of == robot).map_or(SensorKind::Lidar, |(sensor, _)| sensor.kind);
        let drift = if needs(Capability::GIVEN_POSES) {
            Drift::GIVEN
        } else if needs(Capability::WHEELS) && !needs(Capability::SCANS) && !needs(Capability::SCANS_3D) {
            Drift::RECKONED
        } else {
            Drift::registered(kind)
        };
        let prior = priors.iter().find(|(_, of)| *of == robot).and_then(|(prior, _)| prior.0.0.lock().ok()?.take());
        let mut atlas = prior.unwrap_or_else(|| Atlas::new(output.clone()));
        atlas.move_origin(*origin);
        commands.entity(robot.parent()).insert((atlas, Mapper::new(drift, journal.clone()), Continuity::default()));
    }
}

impl SurveyorItem<'_, '_> {
    fn apply(&mut self, update: MapUpdate, loops: Option<&mut dyn Loops>, commands: &mut Commands) -> Result<()> {
        let has_news = update.begun.is_some() || update.finished.is_some() || !update.moved.is_empty();
        let up = self.localisation.up.filter(|_| update.begun.is_some() && self.mapper.heeds_gravity());
        let finished = self.mapper.apply(&mut self.atlas, update, loops)?;
        up.inspect(|up| self.atlas.plumb(up));
        if let Some((keyframe, map)) = finished {
            let (keyframe, entities) = (keyframe - self.atlas.stored(), &self.keyframes.entities);
            commands.entity(entities[keyframe]).insert(map);
            keyframe.checked_sub(RESIDENT).inspect(|&old| _ = commands.entity(entities[old]).remove::<LocalMap>());
        }
        if has_news {
            self.publish(NEGLIGIBLE, commands);
        }
        Ok(())
    }

    /// Spawns the atlas's new keyframes, and moves the others if any is off by more than `negligible`.
    fn publish(&mut self, [metres, radians]: [f64; 2], commands: &mut Commands) {
        let (own, Keyframes { entities, poses, revision }) =
            (&self.atlas.keyframes[self.atlas.stored..], &mut *self.keyframes);
        let is_off = |(shown, now): (&Keyframe, &Keyframe)| {
            let off = shown.map_from_keyframe.inv_mul(&now.map_from_keyframe);
            shown.map_from_keyframe != now.map_from_keyframe
                && (off.translation.vector.norm() >= metres || off.rotation.angle() >= radians)
        };
        if poses.iter().zip(own).any(is_off) {
            *revision += 1;
            for ((shown, now), entity) in poses.iter_mut().zip(own).zip(&*entities) {
                *shown = *now;
                commands.entity(*entity).insert(*now);
            }
        }
        for new in &own[poses.len()..] {
            poses.push(*new);
            entities.push(commands.spawn((*new, ChildOf(self.entity))).id());
        }
        self.localisation.map_from_odom = poses.last().map_or_else(Pose::identity, Keyframe::map_from_odom);
    }

    /// Whether odometry could place the scan. A scan that it could not would smear the map.
    fn is_tracked(&mut self, scan: &MapInput, is_main: bool, method: &mut dyn Mapping) -> bool {
        if is_main && self.localisation.tracked.is_none_or(|tracked| tracked < scan.stamp) {
            self.continuity.miss(scan);
        } else if is_main && self.mapper.doubts_odometry() && self.continuity.is_break(scan) {
            method.interrupt();
            self.mapper.interrupt();
        } else if is_main {
            self.continuity.resume();
        }
        self.continuity.is_tracking() || self.keyframes.poses.is_empty()
    }
}

pub(crate) fn integrate(
    (mut scans, mut moving, mut vacated): (
        MessageReader<PosedScan>,
        MessageReader<MovingPoints>,
        MessageReader<Vacated>,
    ),
    sensors: Query<(&Sensor, Has<MainSensor>)>,
    mut stages: Stages,
    mut robots: Query<Surveyor>,
    mut commands: Commands,
    (timings, ending, output): (Res<Timings>, Res<Ending>, Res<Output>),
) {
    let moving: Vec<&MovingPoints> = moving.read().collect();
    for scan in scans.read() {
        let (Ok(mut robot), Ok((sensor, is_main))) = (robots.get_mut(scan.robot), sensors.get(scan.sensor)) else {
            continue;
        };
        let Some(method) = of_robot(&mut stages.mapping, scan.robot) else { continue };
        let (export, loops) = (of_robot(&mut stages.export, scan.robot), of_robot(&mut stages.loops, scan.robot));
        let mask = moving.iter().find(|it| (it.sensor, it.stamp) == (scan.sensor, scan.stamp));
        let mut input = MapInput::new(scan, sensor.kind).without_body(robot.robot.body.as_ref());
        input.body = export.as_ref().and_then(|export| export.body()).or(input.body);
        input.moving = mask.map_or(&[], |it| &it.mask);
        if !robot.is_tracked(&input, is_main, method) {
            continue;
        }
        let (update, kept) = {
            let _watch = timings.measure(<dyn Mapping>::NAME);
            (method.integrate(&input), export.map_or(Ok(()), |export| export.keep(&input, &output)))
        };
        let _watch = timings.measure(if loops.is_some() { <dyn Loops>::NAME } else { <dyn Mapping>::NAME });
        kept.and(robot.apply(update, loops, &mut commands)).unwrap_or_else(|error| ending.fail(error));
    }
    for Vacated { robot, stamp, points } in vacated.read() {
        robots.get_mut(*robot).into_iter().for_each(|mut robot| robot.atlas.vacate(*stamp, points));
    }
}

pub(crate) fn finish(
    mut stages: Stages,
    mut robots: Query<Surveyor>,
    mut commands: Commands,
    (metrics, timings, ending, output): (Res<Metrics>, Res<Timings>, Res<Ending>, Res<Output>),
) {
    for mut robot in &mut robots {
        let _watch = timings.measure(<dyn Mapping>::NAME);
        let Some(update) = of_robot(&mut stages.mapping, robot.entity).map(Mapping::finish) else { continue };
        update.metrics.iter().for_each(|&(name, value)| metrics.set(name, value));
        let (loops, export) = (of_robot(&mut stages.loops, robot.entity), of_robot(&mut stages.export, robot.entity));
        let edits = loops.as_ref().and_then(|loops| loops.rules().edits.clone());
        let conclude = || -> Result<()> {
            robot.apply(update, loops, &mut commands)?;
            robot.mapper.finish(&mut robot.atlas)?;
            // A file of edits that does not fit fails the run, which still writes its map.
            edits
                .iter()
                .try_for_each(|it| robot.atlas.edit_by(it.as_ref()).map(drop))
                .unwrap_or_else(|it| ending.fail(it));
            robot.publish([0.0; 2], &mut commands);
            robot.atlas.revisit_error_m()?.inspect(|&error_m| metrics.set("revisit_error_m", error_m));
            let points = export.unwrap_or(&mut Export::default()).write(&robot.atlas, &output)?;
            commands.entity(robot.entity).insert(PointMap(points.into()));
            Ok(())
        };
        conclude().unwrap_or_else(|error| ending.fail(error));

        let (first, links) = (robot.atlas.stored(), robot.atlas.links());
        let loops = links.iter().filter(|it| it.kind == LinkKind::Loop && it.keyframes.iter().any(|&it| it >= first));
        if first > 0 {
            metrics.add("map_matches", loops.clone().filter(|it| it.keyframes[0] < first).count() as f64);
        }
        metrics.add("keyframes", robot.keyframes.poses.len() as f64);
        metrics.add("loop_closures", loops.count() as f64);
        metrics.add("dropped_loops", robot.mapper.dropped() as f64);
    }
}

/// Copies keyframes that somebody else has moved into [`Keyframes`], the atlas and `map_from_odom`.
pub(crate) fn follow_moves(
    changed: Query<&Keyframe, Changed<Keyframe>>,
    mut robots: Query<(&mut Keyframes, &mut Localisation, &mut Atlas)>,
) {
    if changed.is_empty() {
        return;
    }
    for (keyframes, mut localisation, atlas) in &mut robots {
        let (Keyframes { entities, poses, revision }, atlas) = (keyframes.into_inner(), atlas.into_inner());
        let mut has_moved = false;
        for ((copy, entity), kept) in poses.iter_mut().zip(entities).zip(&mut atlas.keyframes[atlas.stored..]) {
            if let Some(now) = changed.get(*entity).ok().filter(|now| now.map_from_keyframe != copy.map_from_keyframe) {
                (*copy, *kept, has_moved) = (*now, *now, true);
            }
        }
        if let Some(newest) = poses.last().filter(|_| has_moved) {
            *revision += 1;
            localisation.map_from_odom = newest.map_from_odom();
        }
    }
}
