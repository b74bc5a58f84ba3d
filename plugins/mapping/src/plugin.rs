//! Wires mapping into the pipeline: posed scans in; keyframe entities out.

use crate::correction::MoveKeyframes;
use crate::{Keyframes, LocalMaps, MapUpdate, Mapping};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;

/// The start of [`Step::Map`], and the part of [`Finish`], after which [`Keyframes`] is current.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyframeSystems;

/// Adds the `mapping` stage.
pub struct MappingPlugin;

impl Plugin for MappingPlugin {
    fn build(&self, app: &mut App) {
        crate::drawing::register(app);
        app.register_required_components::<Robot, Keyframes>()
            .register_stage::<dyn Mapping>(&[Capability::POSES, Capability::SCANS], &[Capability::KEYFRAMES])
            .register_method::<dyn Mapping, _>(
                Method::new("local-maps", "A keyframe after enough motion, holding the scans until the next."),
                |settings, _| Ok(Box::new(LocalMaps::new(settings))),
            )
            .register_method::<dyn SceneEvent, MoveKeyframes>(
                Method::new("move-keyframes", "Moves or bends the keyframe poses, as a loop closure would."),
                |event, _| Ok(Box::new(event)),
            )
            .configure_sets(Tick, KeyframeSystems.in_set(Step::Map))
            .add_systems(Tick, (follow_moves, integrate, follow_moves).chain().in_set(KeyframeSystems))
            .add_systems(Finish, (finish, follow_moves).chain().in_set(KeyframeSystems));
    }
}

/// Carries out an update. `begun` is the keyframe that it begins, if it does.
fn apply(update: MapUpdate, begun: Option<(Keyframe, ChildOf)>, keyframes: &mut Keyframes, commands: &mut Commands) {
    if let Some((map, &newest)) = update.finished.zip(keyframes.entities.last()) {
        commands.entity(newest).insert(map);
    }
    if let Some(bundle) = begun {
        keyframes.poses.push(bundle.0);
        keyframes.entities.push(commands.spawn(bundle).id());
    }
    for (index, pose) in update.moved {
        if let Some(&entity) = keyframes.entities.get(index) {
            commands
                .entity(entity)
                .entry::<Keyframe>()
                .and_modify(move |mut keyframe| keyframe.map_from_keyframe = pose);
        }
    }
}

fn integrate(
    mut scans: MessageReader<PosedScan>,
    mut mappers: Query<(&mut Instance<dyn Mapping>, &ChildOf)>,
    mut robots: Query<&mut Keyframes>,
    mut commands: Commands,
    timings: Res<Timings>,
) {
    for scan in scans.read() {
        for (mut mapper, _) in mappers.iter_mut().filter(|(_, of)| of.parent() == scan.robot) {
            let _watch = timings.measure(<dyn Mapping>::NAME);
            let Ok(mut keyframes) = robots.get_mut(scan.robot) else { continue };
            let update = mapper.integrate(scan);
            let begun = update.begins_keyframe.then(|| {
                (
                    Keyframe::new(scan.stamp, scan.odom_from_base, &keyframes.map_from_odom_at(scan.stamp)),
                    ChildOf(scan.robot),
                )
            });
            apply(update, begun, &mut keyframes, &mut commands);
        }
    }
}

fn finish(
    mut mappers: Query<(&mut Instance<dyn Mapping>, &ChildOf)>,
    mut robots: Query<&mut Keyframes>,
    mut commands: Commands,
    metrics: Res<Metrics>,
) {
    for (mut mapper, robot) in &mut mappers {
        if let Ok(mut keyframes) = robots.get_mut(robot.parent()) {
            apply(mapper.finish(), None, &mut keyframes, &mut commands);
            metrics.add("keyframes", keyframes.poses.len() as f64);
            metrics.add("loop_closures", 0.0);
        }
    }
}

/// Copies moved keyframes into [`Keyframes`] and `map_from_odom`, whoever moved them.
fn follow_moves(changed: Query<&Keyframe, Changed<Keyframe>>, mut robots: Query<(&mut Keyframes, &mut Localization)>) {
    if changed.is_empty() {
        return;
    }
    for (keyframes, mut localization) in &mut robots {
        let Keyframes { entities, poses, revision } = keyframes.into_inner();
        let mut has_moved = false;
        for (copy, now) in
            poses.iter_mut().zip(entities).filter_map(|(copy, entity)| Some((copy, changed.get(*entity).ok()?)))
        {
            has_moved |= copy.map_from_keyframe != now.map_from_keyframe;
            *copy = *now;
        }
        if let Some(newest) = poses.last().filter(|_| has_moved) {
            *revision += 1;
            localization.map_from_odom = newest.map_from_odom();
        }
    }
}
